import asyncio
import time


async def until(condition, timeout=20, describe=None):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still not true after {timeout} s: {describe() if describe else condition}")
        await asyncio.sleep(0.01)
    return value
