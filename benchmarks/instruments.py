"""The real earthquakes again, as networks of other sensors would have recorded them."""

from benchmarks.disturbed import summary
from benchmarks.plays import GREAT, HELD_OUT, earthquakes, errors, with_held_out
from support.disturbed import judged
from support.instruments import NETWORKS, played


def figures(name, network):
    return judged(name, *played(name, network))


def main():
    names, great = earthquakes(), earthquakes(GREAT)
    for network, runs, held_out in with_held_out(figures, names, {one: [(one,)] for one in NETWORKS}):
        print(f"{network}:\n  all: {summary(runs)}")
        print(f"  the great ones: {errors(great, [runs[names.index(name)] for name in great])}")
        print(f"  held out: {errors(HELD_OUT, held_out)}\n    {summary(held_out)}", flush=True)


if __name__ == "__main__":
    main()
