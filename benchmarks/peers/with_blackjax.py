"""BlackJAX's MALA and NUTS in float64, under vmap and one compiled loop."""

import time

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

from .constants import BUMPS, FEATURES, MULLER_BROWN_BETA, OUTCOMES, PRIOR_PRECISION, TAU

jax.config.update("jax_enable_x64", True)


def peer(energy):
    @jax.jit(static_argnums=2)
    def chains(starts, dt, steps, key):
        sampler = blackjax.mala(lambda q: -energy(q), dt)

        def step(carry, key):
            states, info = jax.vmap(sampler.step)(jax.random.split(key, len(starts)), carry[0])
            return (states, carry[1] + info.is_accepted), None

        first = jax.vmap(sampler.init)(starts), jnp.zeros(len(starts))
        return jax.lax.scan(step, first, jax.random.split(key, steps))[0][1]

    return lambda starts, dt, steps, seed: np.asarray(
        chains(starts, dt, steps, jax.random.key(seed))
    )


def nuts(energy):
    """Its adaptation of the step and of a diagonal metric, on one chain, is not timed."""

    def log_density(q):
        return -energy(q)

    def run(starts, steps):
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
        tuned = adaptation.run(jax.random.key(0), jnp.asarray(starts[0]), 1000)[0].parameters
        sampler = blackjax.nuts(log_density, **tuned)

        def step(states, key):
            states = jax.vmap(sampler.step)(jax.random.split(key, len(starts)), states)[0]
            return states, states.position

        arguments = jax.vmap(sampler.init)(starts), jax.random.split(jax.random.key(1), steps)
        chains = jax.jit(lambda *a: jax.lax.scan(step, *a)[1]).lower(*arguments).compile()
        began = time.process_time()
        return np.asarray(chains(*arguments)), time.process_time() - began

    return run


def muller_brown(q):
    height, a, b, c, x0, y0 = np.array(BUMPS).T
    u, v = q[0] - x0, q[1] - y0
    return MULLER_BROWN_BETA * jnp.sum(height * jnp.exp(a * u * u + b * u * v + c * v * v))


def oscillator_chain(q):
    return jnp.sum(q**2 / 2 + q**4 / 4) + jnp.sum(jnp.diff(q) ** 2) / 2


def logistic_regression(w):
    scores = FEATURES @ w
    return jnp.sum(jax.nn.softplus(scores) - OUTCOMES * scores) + PRIOR_PRECISION * (w @ w) / 2


PEERS = {
    "cosine": peer(lambda q: jnp.cos(TAU * q[0])),
    "quartic": peer(lambda q: q[0] ** 4),
    "muller-brown": peer(muller_brown),
    "oscillators": peer(oscillator_chain),
    "logistic": peer(logistic_regression),
}
NUTS = {
    "muller-brown": nuts(muller_brown),
    "oscillators": nuts(oscillator_chain),
    "logistic": nuts(logistic_regression),
}
