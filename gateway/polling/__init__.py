"""Plans reads, schedules them on each bus, and keeps each device's state."""
