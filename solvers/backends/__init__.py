"""What solves a QP: OSQP, or the lite solver that needs only numpy or ulab."""
