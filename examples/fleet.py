"""Report on 100 twins a request, from asyncio: python examples/fleet.py [URL]"""

import asyncio
import collections
import random
import sys

from twinmend_client import AsyncClient, Decision, Observation


async def main() -> None:
    async with AsyncClient(*sys.argv[1:]) as client:
        for _ in range(5):
            labels = random.choices(["Nominal", "SensorNoisy", "Drift"], [90, 8, 2], k=100)
            results = await client.observe_many(
                Observation(twin=f"example-{number}", model="arx-twin", label=label)
                for number, label in enumerate(labels)
            )
            actions = (each.action if isinstance(each, Decision) else each.code for each in results)
            print(dict(collections.Counter(actions)))


asyncio.run(main())
