"""Calls for mypy, not for pytest. If it missed a misspelling, it would report an unused ignore."""

import claimcounts as cc


def misspelt(tariff: cc.Tariff, plan: cc.RatingPlan, data: str) -> None:
    cc.read(data, shet=1)  # type: ignore[call-overload]
    cc.tabulate(data, polices="n")  # type: ignore[call-overload]
    cc.fit(data, "negbin", exposur="t")  # type: ignore[call-overload]
    cc.compare(data, exposur="t")  # type: ignore[call-overload]
    cc.regress("n ~ x", data, exposur="t")  # type: ignore[call-overload]
    cc.suggest(data, ["x"], exposur="t")  # type: ignore[call-arg]
    cc.auto(data, ["x"], exposur="t")  # type: ignore[call-arg]
    cc.check(data, "negbin", exposur="t")  # type: ignore[call-arg]
    cc.impact(plan, tariff, data, exposur="t")  # type: ignore[call-arg]
    tariff.predict(data, exposur="t")  # type: ignore[call-arg]
    tariff.rate(data, unsen="average")  # type: ignore[call-arg]
    tariff.overdispersion(data, shet=1)  # type: ignore[call-arg]
    tariff.interval(data, exposur="t")  # type: ignore[call-arg]
    tariff.deviance(data, exposur="t")  # type: ignore[call-arg]
    tariff.held_out(data, exposur="t")  # type: ignore[call-arg]
    tariff.validate(data, exposur="t")  # type: ignore[call-arg]
    tariff.experience(data, exposur="t")  # type: ignore[call-arg]
    tariff.calibration(data, exposur="t")  # type: ignore[call-arg]
    tariff.before_after(data, data, exposur="t")  # type: ignore[call-arg]
    plan.rate(data, unsen="average")  # type: ignore[call-arg]
    plan.predict(data, exposur="t")  # type: ignore[call-arg]
    plan.validate(data, exposur="t")  # type: ignore[call-arg]
    plan.band("x", data, exposur="t")  # type: ignore[call-arg]
    plan.drop("x", data, exposur="t")  # type: ignore[call-arg]
    plan.balance(data, exposur="t")  # type: ignore[call-arg]
    plan.review(data, exposur="t")  # type: ignore[call-arg]


def spelt_right(tariff: cc.Tariff, plan: cc.RatingPlan, data: str) -> None:
    cc.fit(data, "negbin", within=(1, None), exposure="t", open_last=True).confint()
    cc.auto(data, ["x"], model="poisson", missing="level", sheet=1).summary()
    tariff.validate(data, unseen="average", drop_zero_exposure=True, claims="n")
    plan.predict(data, exposure=[0.5, 1.0], drop_missing=True)
