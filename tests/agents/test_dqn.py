import copy
from itertools import pairwise

import numpy as np
import pytest
from cdl_agents import dqn_network
from seating import seated

from cdl_env import Firm, InputError, load_scenario
from cdl_env.harness.jobs import Job
from cdl_env.plugins.agents import build_agent, build_agents
from cdl_env.simulation.play import simulate

LINEAR = {"demand": "linear", "alpha": 1, "beta": 1, "gamma": 0.5, "max_price": 1.4}


def scenario(firms, periods, **market):
    return load_scenario({"firms": firms, "periods": periods, "market": LINEAR | market})


def path(played, ids=(0,), agents=None):
    return simulate(played, np.array(ids), full_path=True, drivers=seated(agents)).path["price"]


def torch_network(flat, sizes):
    torch = pytest.importorskip("torch")
    layers = []
    for inputs, outputs in pairwise(sizes):
        layers += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
    torch.nn.utils.vector_to_parameters(
        torch.tensor(flat), torch.nn.Sequential(*layers).parameters()
    )
    return torch.nn.Sequential(*layers[:-1])


def flattened(network, part=lambda tensor: tensor.data):
    return np.concatenate([part(tensor).numpy().ravel() for tensor in network.parameters()])


def random_network(random, sizes):
    bounds = dqn_network.first_bounds(sizes)
    return (bounds * random.uniform(-1, 1, len(bounds))).astype(np.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "cases"), [([2, 32, 32, 15], 32), ([3, 7, 4], 5), ([1, 2], 1), ([2, 5, 1, 6, 3], 9)]
)
def test_values_and_gradients_are_pytorchs(sizes, cases):
    torch = pytest.importorskip("torch")
    random, sizes = np.random.default_rng(cases), np.array(sizes)
    flat, states = random_network(random, sizes), random.random((cases, sizes[0]), np.float32)
    actions, targets = random.integers(sizes[-1], size=cases), random.random(cases, np.float32)
    network = torch_network(flat, sizes)
    q = network(torch.tensor(states))
    torch.nn.functional.mse_loss(q[np.arange(cases), actions], torch.tensor(targets)).backward()

    values = dqn_network.forward(flat, sizes, states, len(sizes) - 1)
    np.testing.assert_allclose(values[-1], q.detach().numpy(), atol=1e-6)
    slopes = dqn_network.gradient(flat, sizes, states, actions, targets)
    assert slopes == pytest.approx(flattened(network, lambda tensor: tensor.grad), abs=1e-6)


def test_adam_is_pytorchs():
    torch = pytest.importorskip("torch")
    random, (ours, mean, square) = np.random.default_rng(0), np.zeros((3, 40), np.float32)
    theirs = torch.zeros(40, requires_grad=True)
    optimiser, scales = (
        torch.optim.Adam([theirs], lr=0.003),
        np.append(np.geomspace(1e-10, 100, 39), 0),
    )
    for update in range(1, 300):
        slopes = (scales * random.normal(0.3, size=40)).astype(np.float32)
        dqn_network.adam(ours, mean, square, slopes, update, 0.003)
        theirs.grad = torch.tensor(slopes)
        optimiser.step()
    assert ours == pytest.approx(theirs.detach().numpy(), rel=1e-4)


@pytest.mark.parametrize("market", [{}, {"price_step": 0.35}], ids=["off the grid", "tabulated"])
@pytest.mark.parametrize(("discount", "replay"), [(1, 1000), (0.9, 20)])
def test_the_agent_follows_the_algorithm_written_out_in_pytorch(discount, replay, market):
    torch = pytest.importorskip("torch")
    periods, batch, sizes = 90, 8, np.array([2, 6, 6, 5])
    options = {
        "prices": 5,
        "hidden": 6,
        "batch": batch,
        "target_every": 7,
        "discount": discount,
        "replay": replay,
    }
    played = scenario(
        [Firm("dqn", **options), "random"], periods, min_price=0, first_price=[0.7, 0.35], **market
    )
    agents = build_agents(played)
    prices = path(played, agents=agents)[0]

    random = type(agents[0].seat.random)(agents[0].seat.random.keys)
    bounds = dqn_network.first_bounds(sizes)
    online = torch_network(
        (bounds * (2 * random.uniform(len(bounds))[0] - 1)).astype(np.float32), sizes
    )
    target, optimiser, average = (
        copy.deepcopy(online),
        torch.optim.Adam(online.parameters(), lr=0.001),
        0.0,
    )
    states = torch.tensor(np.vstack([[0.7, 0.35], prices]) / 1.4, dtype=torch.float32)
    actions = np.rint(prices[:, 0] / 0.35).astype(int)
    profits = torch.tensor(
        prices[:, 0] * (1 - prices[:, 0] + prices[:, 1] / 2), dtype=torch.float32
    )
    for period in range(1, periods):
        if period >= batch:
            drawn = period - 1 - (random.uniform(batch)[0] * min(period, replay)).astype(int)
            with torch.no_grad():
                aims = profits - average + discount * target(states[1:]).max(dim=1).values
                error = aims[period - 1] - target(states[period - 1])[actions[period - 1]]
            optimiser.zero_grad()
            torch.nn.functional.mse_loss(
                online(states[drawn])[np.arange(batch), actions[drawn]], aims[drawn]
            ).backward()
            optimiser.step()
            average += 0.01 * float(error) * (discount == 1)
            if (period - batch + 1) % 7 == 0:
                target = copy.deepcopy(online)
        explores, place = random.uniform(2)[0]
        greedy = int(online(states[period]).argmax())
        assert actions[period] == (
            int(5 * place) if explores < 0.015 ** (2 * period / periods) else greedy
        )
    assert agents[0].networks[0, dqn_network.ONLINE] == pytest.approx(flattened(online), abs=1e-5)
    assert agents[0].average_reward == pytest.approx([average], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "market", [{}, {"size": 1e6}, {"reprice_every": 2, "reprice_offset": [1, 0]}]
)
def test_it_learns_the_best_response_in_any_units_and_when_firms_take_turns(market):
    played = scenario(
        [Firm("dqn", prices=8), Firm("fixed", price=1.2)], 3000, min_price=0, **market
    )
    assert np.median(path(played, range(3))[:, -300:, 0]) == pytest.approx(0.8)


def test_a_markets_path_does_not_depend_on_the_batch():
    played = scenario(
        ["dqn", "dqn:hidden=5,batch=3"], 400, max_price={"uniform": [1, 2]}, noise={"sd": 0.1}
    )
    together = path(played, [0, 1, 2, 3, 4])
    assert (together[3] == path(played, [3])[0]).all()
    assert (together[3] != together[4]).any()


@pytest.mark.parametrize(
    "options", [{"hidden": 100_000}, {"batch": 10**8, "replay": 10**8}, {"replay": 10**9}]
)
def test_too_much_memory_is_refused_before_the_first_period(options):
    with pytest.raises(InputError, match="over the limit of 2 GiB"):
        simulate(scenario([Firm("dqn", **options), "fixed"], 10**9), np.arange(1))


def test_many_long_markets_are_cut_into_batches_that_fit():
    played = load_scenario(scenario(["dqn", "dqn"], 10**7), markets=1000)
    assert Job(simulate, played).width * 20 * 200_000 < 2**30


@pytest.mark.parametrize(
    "option", [{"hidden": 0}, {"discount": 1.1}, {"replay": 5}, {"learning_rate": float("nan")}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        build_agent(Firm("dqn", **option))
