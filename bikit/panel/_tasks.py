"""Running delayed tasks on the active Dask client, or else on this machine's threads."""

import pickle
import shutil
import warnings
import weakref
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from bikit._base import progress


def _client() -> Any:
    import distributed

    try:
        return distributed.get_client()
    except ValueError:
        return None


def _submitted(submit: Any, tasks: list[Any]) -> list[Any]:
    """Dask warns of arrays inside tasks. They are there so that a worker's death loses nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return submit(tasks)


def computed(tasks: list[Any]) -> list[Any]:
    """With a progress bar."""
    import dask
    import distributed
    from dask.callbacks import Callback

    with progress.bar(len(tasks), "partition") as bar:
        if (client := _client()) is None:
            keys = {task.key for task in tasks}
            with Callback(posttask=lambda key, *more: bar.update(key in keys)):
                return list(dask.compute(*tasks))
        futures, results = _submitted(client.compute, tasks), {}
        try:
            for future in distributed.as_completed(futures):
                results[future.key] = future.result()
                future.release()  # or the workers would hold a second copy of everything
                bar.update()
            return [results[future.key] for future in futures]
        finally:
            client.cancel(futures)  # an interrupt leaves nothing running


class _Shelf:
    """A temporary folder, which lasts as long as some task may read it."""

    def __init__(self) -> None:
        self.folder = mkdtemp(prefix="bikit-")
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def put(self, number: int, value: Any) -> None:
        with Path(self.folder, str(number)).open("wb") as file:
            pickle.dump(value, file)

    def get(self, number: int) -> Any:
        with Path(self.folder, str(number)).open("rb") as file:
            return pickle.load(file)


def kept(tasks: list[Any]) -> list[Any]:
    """Tasks that give the same results, which are held on the cluster or else on disk."""
    from dask import delayed

    if (client := _client()) is not None:
        return _submitted(client.persist, tasks)
    shelf = _Shelf()
    computed([delayed(shelf.put)(number, task) for number, task in enumerate(tasks)])
    return [delayed(shelf.get)(number) for number in range(len(tasks))]
