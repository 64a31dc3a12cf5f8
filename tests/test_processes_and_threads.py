"""What optq shares with the process around it: warnings, workers, the kernel cache and Ctrl-C."""

import errno
import os
import sys
import threading
import tomllib
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT, SHOP, written

import optq
from optq.analysis import workers
from optq.errors import ignoring_warnings, notice, without_notices


def test_one_thread_does_not_silence_another():
    inside, told = threading.Event(), threading.Event()

    def quiet_work():
        with without_notices():
            inside.set()
            told.wait()
            notice("hidden")

    with warnings.catch_warnings(record=True, action="always") as caught:
        thread = threading.Thread(target=quiet_work)
        thread.start()
        inside.wait()
        notice("meanwhile")
        told.set()
        thread.join()
        notice("afterwards")
    assert [str(each.message) for each in caught] == ["meanwhile", "afterwards"]


def test_filters_that_overlap_as_in_threads_leave_nothing_behind():
    with warnings.catch_warnings(record=True, action="always") as caught:
        before, first, second = list(warnings.filters), ignoring_warnings("one"), ignoring_warnings("two")
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        for text in ("one", "two"):
            warnings.warn(text, stacklevel=1)
        second.__exit__(None, None, None)
        assert warnings.filters == before
    assert [str(each.message) for each in caught] == ["one"]


def test_the_package_and_its_metadata_have_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"] == optq.__version__


def test_a_worker_with_the_same_version_and_other_code_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(optq, "__file__", str(tmp_path / "__init__.py"))
    versions = []
    for text in (b"x = 1\n", b"x = 1\r\n", b"x = 2\n"):
        Path("__init__.py").write_bytes(text)
        versions.append(workers.code_version.__wrapped__())
    monkeypatch.undo()
    assert versions[0] == versions[1] != versions[2]
    job = (workers._packed((max, 3)), workers._packed((4,)))
    assert workers._call(workers.code_version(), *job) == 4
    with pytest.raises(optq.InputError, match="Install the same one"):
        workers._call(versions[2], *job)


def test_on_windows_the_watchdog_waits_on_the_parents_handle(monkeypatch):
    waits = []
    winapi = SimpleNamespace(
        SYNCHRONIZE=1,
        INFINITE=-1,
        OpenProcess=lambda access, inherits, process: ("handle", process),
        WaitForSingleObject=lambda *arguments: waits.append(arguments),
    )
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    workers._wait_for_end_of(os.getppid())  # watching getppid() would never end
    assert waits == [(("handle", os.getppid()), -1)]


def test_ctrl_c_in_a_proof_prints_the_answer_and_ends_as_ctrl_c(command, monkeypatch):
    from optq.proof import branch_and_bound

    def press(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(branch_and_bound._Search, "run", press)
    done = command("optimize", written(SHOP), "--prove")
    assert done.status == 130 and "interrupted" in done.out and "service_rate" in done.out


@pytest.fixture
def doubling(monkeypatch, tmp_path):
    """Makes a new dispatcher for one small kernel at each call, as a new process would."""
    import numba

    from optq.tracing import lanes, vectors

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    return lambda: vectors.compile_lazily(double, lanes)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_kernel_cache_is_made_again(doubling, ending):
    doubling()(1.0)
    [file] = Path().rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[:20])
    assert doubling()(2.0) == 4
    mended = doubling()
    assert mended(3.0) == 6 and mended.stats.cache_hits


def test_a_full_disk_leaves_no_index_that_names_a_file_it_did_not_write(doubling, monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert doubling()(2.0) == 4 and not list(Path().rglob("*.nbi"))


def shop_with_a_million_copies(time):
    class Shop(optq.MarkovModel):
        def start(self):
            return 0

        def transitions(self, n):
            yield (0, optq.Clock("repair", time, copies=10**6)) if n else (1, 0.5)

        def rewards(self, n):
            return {"down": n}

    return Shop()


def test_a_million_exponential_copies_add_their_rates():
    solved = shop_with_a_million_copies(optq.Time.of("exponential", mean=1)).solve()
    assert solved["down"] == pytest.approx(0.5 / (0.5 + 1e6), rel=1e-12)
    assert solved["repair_frequency"] == pytest.approx(1 / (2 + 1e-6), rel=1e-12)


def test_a_drawn_count_past_its_limit_is_refused():
    problem = optq.load_study(written(SHOP)).problem
    with pytest.raises(optq.InputError, match=r"inputs\.machines: .*2,?000,?000"):
        optq.uncertainty(problem, inputs={"machines": (5, 10**8)})
