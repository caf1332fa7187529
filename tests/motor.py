"""A small simulated portfolio for the tests of tariffs."""

import numpy as np
import pandas as pd


def motor(size=1200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "id": rng.permutation(size) % (size // 3) + 100,
            "zone": rng.choice(["A", "B2", "B10"], size, p=[0.2, 0.5, 0.3]),
            "fuel": rng.choice(["diesel", "petrol"], size, p=[0.4, 0.6]),
            "use": rng.choice(["home", "work"], size, p=[0.7, 0.3]),
            "age": rng.integers(18, 80, size),
            "power": rng.uniform(40, 200, size).round(1),
            "exposure": rng.uniform(0.1, 1, size).round(3),
        }
    )
    risk = rng.gamma(1.5, 1 / 1.5, size)[data.id - 100]
    rate = np.exp(0.9 + 0.5 * (data.zone == "A") - 0.015 * data.age) * (data.power / 100) ** 0.5
    return data.assign(claims=rng.poisson(rate * risk * data.exposure))


MOTOR = motor()
FORMULA = "claims ~ zone + bands(age, [25, 60]) + log(power)"
