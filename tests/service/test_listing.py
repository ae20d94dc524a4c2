import asyncio

from streamfit.service.web.listing import SharedStatuses


async def test_pages_share_one_reading_of_a_large_fleet_until_it_is_stale():
    now, readings = 0.0, []

    async def read():
        await asyncio.sleep(0)
        readings.append([None] * 50_000)
        return readings[-1]

    shared = SharedStatuses(read, lambda: now)
    impatient, patient = (asyncio.ensure_future(shared.recent()) for _ in range(2))
    await asyncio.sleep(0)
    impatient.cancel()
    assert await patient is readings[0]
    now = 19.0
    assert await shared.recent() is readings[0]
    now = 21.0
    assert await shared.recent() is readings[1]
    assert len(readings) == 2
