"""A Slurm of one node on the loopback address, with its own key, ports and folder."""

import getpass
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

PROGRAMS = "munged", "slurmctld", "slurmd", "sbatch"
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"

# A requeued job waits for its old credential to expire. A job in "urgent" pre-empts one in "usual".
SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket,cred_expire=10
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=60
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=usual Nodes={host} Default=YES PriorityTier=1
PartitionName=urgent Nodes={host} PriorityTier=2
"""


def wait_until(holds, seconds=200):
    """Poll the function `holds` until it returns true, and fail the test if that takes over `seconds`."""
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


class Slurm:
    """A client of the Slurm whose settings are in `folder`. Call it with a command to get that command's output."""

    def __init__(self, folder):
        outside = {key: value for key, value in os.environ.items() if not key.startswith(("SLURM", "SBATCH"))}
        self.environment = outside | {"PATH": PATH, "SLURM_CONF": str(folder / "slurm.conf")}

    def __call__(self, *command, **variables):
        done = subprocess.run(command, env=self.environment | variables, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def job(self, number):
        """Return what `scontrol show job` says of a job, by key."""
        return dict(word.partition("=")[::2] for word in self("scontrol", "show", "job", number).split())

    def ended(self, number):
        """Wait until a job has left the queue, and return what `scontrol show job` says of it, by key."""
        wait_until(lambda: number not in self("squeue", "--noheader", "--format=%F").split())
        return self.job(number)


def _free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def running(folder):
    """Start the daemons, and stop them after the block. The folder's path must be short, since it holds sockets."""
    host = socket.gethostname().partition(".")[0]
    settings = SETTINGS.format(host=host, ports=_free_ports(2), folder=folder, user=getpass.getuser())
    (folder / "slurm.conf").write_text(settings)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "spool").mkdir()
    slurm = Slurm(folder)
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with ExitStack() as stack:

        def start(program, *options):
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            daemon = subprocess.Popen([program, *options], env=slurm.environment, stdout=log, stderr=log, cwd=folder)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)

        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in slurm("sinfo", "--noheader", "--format=%T"), 60)
        yield slurm
        slurm("scancel", "--me", "--signal=KILL", "--full")
