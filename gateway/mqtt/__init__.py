"""The broker connection, the topics and the outbox."""
