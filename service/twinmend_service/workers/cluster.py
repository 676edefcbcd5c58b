"""Whether the Dask scheduler answers. It only connects: Dask is too heavy for this process."""

import asyncio
from urllib.parse import urlsplit

_PATIENCE_SECONDS = 0.5  # within the second that a readiness probe gets by default


async def reachable(address: str) -> bool:
    try:
        url = urlsplit(address if "://" in address else f"//{address}")
        async with asyncio.timeout(_PATIENCE_SECONDS):
            _, writer = await asyncio.open_connection(url.hostname, url.port or 8786)
        writer.close()
    except (OSError, ValueError):
        return False
    return True
