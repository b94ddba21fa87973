"""Errors on real data with a fifth of the values hidden, in ten ways."""

from tests import public, skill
from tests.benchmarks.measure import Row


def rows():
    for case, (load, limit) in skill.CASES.items():
        if "OSTIA" not in case and not public.FOLDER.is_dir():
            continue
        trial = skill.Trial(*load(), copies=10)
        others = trial.peers() | {"`curvature`": trial.score(trial.fit("curvature"))[0]}
        peers = "linear 1; " + ", ".join(f"{name} {ratio:.2f}" for name, ratio in others.items())
        ratio, covered = trial.score(trial.fit("auto"))
        yield Row(f"`auto`, {case}", peers, ratio, "× the RMSE", most=limit)
        yield Row(f"`auto`, {case}", "95% band", 100 * covered, "% inside", most=98, least=92)
