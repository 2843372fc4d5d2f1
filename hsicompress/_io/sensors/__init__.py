"""The layouts of particular sensors' products, which add to what their file formats say."""

from functools import cache

from hsicompress._io.sensors.interface import SensorLayout


@cache
def sensors() -> tuple[SensorLayout, ...]:
    """Return every sensor's layout. They are imported when the first file is opened."""
    from hsicompress._io.sensors import dlr, neon, pace, prisma, tanager
    from hsicompress._io.sensors.hyperion.products import Hyperion

    return dlr.Dlr(), Hyperion(), neon.Neon(), pace.Pace(), prisma.Prisma(), tanager.Tanager()
