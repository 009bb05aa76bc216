"""A command line that interrupts itself, for tests of stopping and resuming."""

# The command, which signals itself as it is about to finish its n-th write of a file. SIGKILL finds half the bytes.
# A fit saves every evaluation here. Otherwise the speed of the disk would decide how far it has come by that write.
INTERRUPTED = """
import itertools, math, os, signal, sys, fe_fish.cli, fe_fish.estimation.journal
fe_fish.estimation.journal._SHARE_OF_TIME_FOR_SAVING = math.inf
how, nth, writes, sync = getattr(signal, sys.argv.pop(1)), int(sys.argv.pop(1)), itertools.count(1), os.fsync
def interrupting(file):
    if next(writes) == nth:
        how == signal.SIGKILL and os.ftruncate(file, os.fstat(file).st_size // 2)
        os.kill(os.getpid(), how)
    sync(file)
os.fsync = interrupting
fe_fish.cli.main()
"""
