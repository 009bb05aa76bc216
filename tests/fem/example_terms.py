"""Terms that the tests add to a weak form. Other processes import them too."""


def leak(p, q, leak_rate):
    return leak_rate * p * q


def cross_diffusion(p, q, grad, dx, cross):
    return cross * (grad(p)[0] * grad(q)[1] + grad(p)[1] * grad(q)[0]) * dx(degree=2)


def immigration(q, length, arrivals):
    return -arrivals * length * q
