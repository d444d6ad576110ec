"""Small quantum circuits, whose energies are estimated from a finite number of shots."""

import itertools

import numpy as np

from scoreboard.cases import Case
from scoreboard.problems.makers import own_stream


def _on_qubit(gate, state, qubit):
    return np.einsum("ab,ibj->iaj", gate, state.reshape(2**qubit, 2, -1)).ravel()


def _spins(n):
    return np.array(list(itertools.product([1, -1], repeat=n)))


def _measured(rng, state, values, shots):
    chances = np.abs(state) ** 2
    return rng.multinomial(shots, chances / chances.sum()) @ values / shots


def qaoa(n, depth, graph, shots, budget):
    """Minus the mean cut of a random graph."""
    z, rng = _spins(n), np.random.default_rng(graph)
    edges = [edge for edge in itertools.combinations(range(n), 2) if rng.random() < 0.45]
    cut = sum((1 - z[:, i] * z[:, j]) / 2 for i, j in edges)

    def state(x):
        psi = np.full(2**n, 2 ** (-n / 2), complex)
        for gamma, beta in x.reshape(-1, 2):
            psi = psi * np.exp(-1j * gamma * cut)
            mixer = np.cos(beta) * np.eye(2) - 1j * np.sin(beta) * np.eye(2)[::-1]
            for qubit in range(n):
                psi = _on_qubit(mixer, psi, qubit)
        return psi

    return Case(
        lambda x, seed: _measured(own_stream(x, seed), state(x), -cut, shots),
        lambda x: -(np.abs(state(x)) ** 2) @ cut,
        np.full(2 * depth, 0.1),
        -1.6,
        1.6,
        budget,
    )


def vqe(n, layers, field, shots, budget, start=0):
    """The energy of an Ising chain in a transverse field."""
    z = _spins(n)
    coupling, total = -(z[:, :-1] * z[:, 1:]).sum(1), -field * z.sum(1)
    entangle = np.prod(np.where((z[:, :-1] < 0) & (z[:, 1:] < 0), -1, 1), axis=1)

    def states(x):
        psi = np.eye(2**n)[0]
        for layer, angles in enumerate(x.reshape(layers, n) / 2):
            psi = psi * entangle if layer else psi
            for qubit, t in enumerate(angles):
                turn = np.array([[np.cos(t), -np.sin(t)], [np.sin(t), np.cos(t)]])
                psi = _on_qubit(turn, psi, qubit)
        turned = psi
        for qubit in range(n):
            turned = _on_qubit(np.array([[1, 1], [1, -1]]) / 2**0.5, turned, qubit)
        return (psi, coupling), (turned, total)

    def simulate(x, seed):
        rng = own_stream(x, seed)
        return sum(_measured(rng, psi, values, shots) for psi, values in states(x))

    def energy(x):
        return sum(psi**2 @ values for psi, values in states(x))

    x0 = np.random.default_rng(start).uniform(-2, 2, n * layers)
    return Case(simulate, energy, x0, -2 * np.pi, 2 * np.pi, budget)
