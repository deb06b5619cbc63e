"""Compiles the kernel of predictions. A first fit runs this in another process, meanwhile."""

import numpy as np

from hhlib.kernels.final_size.risks import Tally, tally_risks
from hhlib.kernels.members import HazardIndex, pack_homes
from hhlib.support.compute import bulk_allocation, with_room


def compile_predictions() -> None:
    """Call the kernel for no household, with arrays of the kinds that it will be given."""
    whole = np.zeros(0, np.int64)
    real = np.zeros(0)
    table = np.zeros((0, 1))
    homes = pack_homes([], HazardIndex())
    tally = Tally(whole, whole, real)
    tally_risks(homes, whole, table, tally, (True, True), table, table, np.zeros((0, 0, 0, 1)))


if __name__ == "__main__":
    with bulk_allocation():
        with_room(compile_predictions)()
