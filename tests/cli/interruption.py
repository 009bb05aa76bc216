"""A command line that interrupts itself, for tests of stopping and resuming."""

# The command, which signals itself as it is about to finish its n-th write of a file. SIGKILL finds half the bytes.
INTERRUPTED = """
import itertools, os, signal, sys, fe_fish.cli
how, nth, writes, sync = getattr(signal, sys.argv.pop(1)), int(sys.argv.pop(1)), itertools.count(1), os.fsync
def interrupting(file):
    if next(writes) == nth:
        how == signal.SIGKILL and os.ftruncate(file, os.fstat(file).st_size // 2)
        os.kill(os.getpid(), how)
    sync(file)
os.fsync = interrupting
fe_fish.cli.main()
"""
