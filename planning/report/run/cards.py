"""The key figures at the top of a run's report."""

from typing import NamedTuple

from planning.report.rendering import amount
from planning.results.caveats import EnergyForgone
from planning.results.result import RunResult
from planning.words import counted, percent

_OPTIMAL_GAP = 1e-8  # a smaller relative gap is the solver's round-off


class Card(NamedTuple):
    """One key figure."""

    name: str
    figure: str
    remark: str
    needs_attention: bool = False


def capex_card(result: RunResult, built: str, several_futures: bool) -> Card | None:
    """`built` sums up the builds, and is shown if there is a single future."""
    if result.capex is None:
        return None
    remark = "a mean over the futures" if several_futures else f"for {built}"
    if not result.capex and not any(row["units"] for row in result.plan):
        return Card("Total capex", f"0 {result.currency}", "nothing is built")
    return Card("Total capex", f"{amount(result.capex)} {result.currency}", f"not discounted, {remark}")


def cost_card(result: RunResult) -> Card:
    figure = amount(result.total_cost)
    if result.total_cost is not None:
        figure += f" {result.currency}"
    remark = "of operation, and of the annuities that fall within the years studied; discounted"
    if "futures" in result.tables:
        remark += ", as a mean over the futures"
    return Card("Total cost", figure, remark)


def gap_card(result: RunResult) -> Card:
    """The gap in money. One that is small beside the total cost may still be larger than the whole investment."""
    title = "Gap to the best plan"
    if result.rel_gap is None or result.abs_gap is None:
        if result.method == "evaluate":
            return Card(title, "not known", "this plan was given, and not optimised")
        return Card(title, "not known", "the run did not prove how far a plan is from the best")

    minimised = "the cost"
    if result.inputs and result.inputs.settings.risk.cvar_weight and result.objective != result.total_cost:
        minimised = f"the cost with risk, which is {amount(result.objective)},"
    proof = f"no plan brings {minimised} below {amount(result.lower_bound)}"
    if result.rel_gap < _OPTIMAL_GAP:
        return Card(title, "none: optimal", f"proven: {proof}")
    investment = result.costs["investment"] if result.costs else None
    beside = ""
    if investment is not None:
        beside = f", beside a discounted investment of {amount(investment)}" if investment else ", with nothing built"
    return Card(
        title,
        f"{amount(result.abs_gap, beside=result.objective or 0.0)} {result.currency}",
        f"at most{beside}. That is {percent(result.rel_gap)}: {proof}",
        needs_attention=investment is not None and 0 < investment < result.abs_gap,
    )


def energy_card(name: str, forgone: EnergyForgone | None) -> Card | None:
    if forgone is None:
        return None
    return Card(name, forgone.figure, forgone.remark, needs_attention=bool(forgone.remark))


def ac_check_card(result: RunResult) -> Card:
    title = "AC power flow"
    check = result.ac_check
    if not check:
        return Card(title, "not checked", "")
    accuracy = (
        f"the model's voltages are right to {check['max_voltage_error_pu']:.4f} pu, "
        f"and its losses to {100 * check['relative_loss_error']:.1f} %"
    )
    if result.leaves_violations:
        return Card(title, "limits are broken", f"as the warning above says. Apart from that, {accuracy}", True)
    if check["violations"]:
        return Card(title, counted(check["violations"], "violation"), accuracy, needs_attention=True)
    return Card(title, "passed", accuracy)
