import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import problems
from largestep import objectives, solve

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

X, Y = problems.random_logistic(4000, 8, correlation=0.5)
LABELS = np.array(["a", "b", "c"])[(X[:, 0] > 0) + Y.astype(int)]
WEIGHTS = np.random.default_rng(0).random(4000)
COLUMNS = list("abcdefgh")
MODELS = {
    "Logistic": lambda X, lazy: objectives.Logistic(X, lazy(Y), 1e-3, True, lazy(WEIGHTS)),
    "Multinomial": lambda X, lazy: objectives.Multinomial(X, lazy(LABELS), 1e-3),
    "Poisson": lambda X, lazy: objectives.Poisson(X, Y, intercept=True, offset=lazy(WEIGHTS)),
    "LeastSquares": lambda X, lazy: objectives.LeastSquares(X, lazy(Y[:, None]), 0.1),
    "Tweedie": lambda X, lazy: objectives.Tweedie(X, lazy(Y), 1.5, np.arange(8) / 100, True),
    "PNorm": lambda X, lazy: objectives.PNorm(X, lazy(Y), 4),
}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1}
    options |= {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def pair(name, chunks=(1000, 8)):
    lazy = lambda column: da.from_array(column, chunks=1500)
    return MODELS[name](da.from_array(X, chunks), lazy), MODELS[name](X, np.asarray)


@pytest.mark.parametrize("name", MODELS)
def test_fit_matches_the_one_in_memory(client, name):
    spread, local = pair(name)
    result = solve(spread)
    assert result.success and result.nrounds == result.nfev == result.nhev <= 14
    assert_allclose(result.x, solve(local).x, atol=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_with_the_threaded_scheduler(name):
    with pytest.importorskip("dask").config.set(scheduler="threads"):
        spread, local = pair(name, chunks=((0, *[200] * 20), (3, 5)))
        x, h = np.random.default_rng(0).standard_normal((2, local.dim)) / 5
        for method, arguments in {
            "value": [x],
            "gradient": [x],
            "hessian": [x],
            "hessp": [x, h],
            "deriv3": [x, h],
            "deriv4": [x, h],
        }.items():
            expected = getattr(local, method)(*arguments)
            assert_allclose(getattr(spread, method)(*arguments), expected, rtol=1e-9, atol=1e-13)
        if local.lipschitz(3):
            assert local.lipschitz(3) <= spread.lipschitz(3) <= 2 * local.lipschitz(3)


@pytest.mark.parametrize(("method", "order"), [("auto", 1), ("auto", 4), ("adaptive", 2), ("I", 3)])
def test_other_methods_and_sparse_blocks(method, order):
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        blocks = da.from_array(X, (2000, 8)).map_blocks(sp.csr_matrix)
        result = solve(objectives.Logistic(blocks, Y), method=method, order=order)
    assert_allclose(result.x, solve(objectives.Logistic(X, Y)).x, atol=1e-8)


def test_blocks_from_the_sparse_package():
    sparse = pytest.importorskip("sparse")
    with pytest.importorskip("dask").config.set(scheduler="threads"):
        blocks = da.from_array(X * (X > 0), (1500, 5)).map_blocks(sparse.COO)
        result = solve(objectives.Logistic(blocks, Y))
    assert_allclose(result.x, solve(objectives.Logistic(X * (X > 0), Y)).x, atol=1e-8)
    with pytest.raises(ValueError, match="X has the fill value 1"):
        objectives.Logistic(sparse.COO(X) + 1, Y)


def test_the_data_stays_on_the_workers(client):
    data = da.random.default_rng(0).standard_normal((40_000, 50), chunks=(10_000, 50)).persist()
    distributed.wait(data)
    labels = np.random.default_rng(0).integers(0, 2, 40_000)
    moved = lambda dask_worker: dask_worker.transfer_outgoing_bytes_total
    before = sum(client.run(moved).values())
    assert solve(objectives.Logistic(data, labels)).success
    assert sum(client.run(moved).values()) - before < data.nbytes / 8


def test_bad_data_is_named_by_its_row_in_the_whole(client):
    spoiled = X.copy()
    spoiled[2500, 3] = np.nan
    with pytest.raises(ValueError, match=r"X\[2500, 3\] is nan"):
        objectives.Logistic(da.from_array(spoiled, (1000, 8)), Y)
    with pytest.raises(TypeError, match="not a sum over rows"):
        objectives.LogSumExp(da.from_array(X), Y)


def shuffled_frame():
    """Its rows come in a new order each time that it is computed."""
    dd, pd = pytest.importorskip("dask.dataframe"), pytest.importorskip("pandas")
    frame = pd.DataFrame(X, columns=COLUMNS).assign(y=Y, label=LABELS, weight=WEIGHTS)
    frame = dd.from_pandas(frame, npartitions=5)
    return frame.map_partitions(
        lambda part: part.iloc[np.random.default_rng().permutation(len(part))]
    )


@pytest.mark.parametrize("scheduler", ["threads", None])
@pytest.mark.parametrize("across", [False, True])
def test_a_shuffled_frame_is_read_once(client, scheduler, across):
    frame = shuffled_frame()
    with pytest.importorskip("dask").config.set(scheduler=scheduler or client):
        if across:  # This leaves empty partitions.
            frame = frame.shuffle("label", shuffle_method="disk" if scheduler else "p2p")
        result = solve(
            objectives.Multinomial(frame[COLUMNS], frame.label, 0.01, False, frame.weight)
        )
    expected = solve(objectives.Multinomial(X, LABELS, 0.01, False, WEIGHTS))
    assert result.nrounds > 0  # So it was not collected.
    assert_allclose(result.x, expected.x, atol=1e-7)


@pytest.mark.parametrize("sizes", ["equal", "different", "unknown"])
def test_a_shuffled_array_is_read_once(sizes):
    reads = []

    def shuffle(block):
        reads.append(1)
        return np.random.default_rng().permutation(block)

    table = da.from_array(np.column_stack([X, Y, WEIGHTS]), (1000, -1))
    table = table.map_blocks(shuffle, meta=np.empty((0, 0)))
    table = table[table[:, 9] >= 0] if sizes == "unknown" else table
    y = table[:, 8].rechunk(700) if sizes == "different" else table[:, 8]
    with pytest.importorskip("dask").config.set(scheduler="threads"):
        result = solve(objectives.Poisson(table[:, :8], y, offset=table[:, 9]))
    assert len(reads) == 4
    assert_allclose(result.x, solve(objectives.Poisson(X, Y, offset=WEIGHTS)).x, atol=1e-8)


def test_arrays_that_each_shuffle_for_themselves_are_refused():
    with pytest.importorskip("dask").config.set(scheduler="threads"):
        frame = shuffled_frame()
        with pytest.raises(ValueError, match=r"y changes each time.*persist"):
            objectives.Logistic(frame[COLUMNS].values, frame.y.values)
        frame = frame.persist()
        result = solve(objectives.Logistic(frame[COLUMNS].values, frame.y.values))
        with pytest.raises(ValueError, match="y has length 3999, but X has 4000 rows"):
            objectives.Logistic(frame[COLUMNS], Y[1:])
    assert_allclose(result.x, solve(objectives.Logistic(X, Y)).x, atol=1e-8)


def test_a_worker_closes_part_way(client):
    frame = shuffled_frame()
    spread = objectives.Logistic(frame[COLUMNS], frame.y, 1e-3, True, frame.weight)
    local = MODELS["Logistic"](X, np.asarray)
    holders = {worker for workers in client.who_has().values() for worker in workers}
    closed = []

    def close_one(x):
        if not closed:
            closed.append(min(holders))
            # Without retiring it first, so that its blocks are lost.
            client.sync(client.cluster.scheduler.remove_worker, closed[0], stimulus_id="test")

    result = solve(spread, callback=close_one)
    assert result.success and result.nit > 2 and closed[0] not in client.nthreads()
    assert_allclose(result.x, solve(local).x, atol=1e-8)
