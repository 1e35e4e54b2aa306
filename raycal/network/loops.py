"""Splitting a route that passes a node twice into paths without loops, as the paper does."""

from collections.abc import Hashable, Sequence


def split_loops(nodes: Sequence[Hashable]) -> list[tuple[list[int], bool]]:
    """The pieces of a route through `nodes`: the steps of each (step k leaves nodes[k]), and whether it is a loop's.

    What is left once the loops are cut out comes first. Each loop gives its two longest paths, the one without its
    last step and the one without its first: 26 25 24 38 39 25 28 gives 26 25 28, 25 24 38 39 and 24 38 39 25.
    """
    main: list[int] = []
    loops: list[list[int]] = []
    depth_at = dict.fromkeys(nodes[:1], 0)
    for step, node in enumerate(nodes[1:]):
        main.append(step)
        if node in depth_at:
            main, loop = main[: depth_at[node]], main[depth_at[node] :]
            for inner in loop[1:]:
                del depth_at[nodes[inner]]
            loops += [loop[:-1], loop[1:]]
        else:
            depth_at[node] = len(main)
    return [(steps, in_loop) for steps, in_loop in [(main, False), *((each, True) for each in loops)] if steps]
