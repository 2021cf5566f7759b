"""The network models. Each gives the equations of one branch; `balance` joins the branches at the buses."""
