"""The radial solver: an LP of the devices alone, with the network as a function of their injections.

Once the injections are known, a radial network has no freedom left, and a power flow gives all its quantities. So the
LP sees the network only through a few linearised rows, which are renewed until they agree with the power flow.
docs/methods/radial.md describes the method.

From the top down:

- `solver` answers the second stage's requests, and is the place to start reading.
- `model` formulates the devices without the network, and `site_values` values a further unit at every bus.
- `cuts/` turns a converged dispatch into Benders cuts.
- `dispatch/` finds that dispatch, by successive linear programming.
- `network/` holds the network's data and limits, and says how the LP's columns enter it.
- `kernels/` has the compiled loops: the power flow, its adjoint, and the bounds on its Lagrangian.

These terms are used throughout:

member     One subproblem of a batch. An array of `members` holds their places in the batch, in rising order.
case       One step of one member, and so one power flow. Its number is member x steps + step.
input      What a power flow is given: the net demand at each bus, and the voltage at each root.
port       A column of the LP, in one step in which it changes an input.
function   A quantity of a power flow that the LP has rows for. It is an output or a limit.
output     A function whose value the LP needs: the supply at a root, or a voltage that a device follows.
limit      A function that is bounded: a bus's voltage, or a line's current. A *yearly* limit is another matter.
waste      Charging and discharging a store at once, which an LP does wherever losing energy pays.
bar        An upper bound of 0 on a store's charge or discharge in one step, which prevents waste.
"""
