"""The decision tree of a backend that grows one, in JSON's types."""

from typing import TYPE_CHECKING, Any

from pytest_adsearch.engine.result import SearchResult

if TYPE_CHECKING:
    from pytest_adsearch.analysis.tree import Node


def describe_tree(result: SearchResult) -> dict[str, Any] | None:
    """Each node has `condition`, `cases`, `critical`, `children`, and `region`: its place among the regions, if any.

    The tree is grown on all of the search's cases. A root with no split is left out, as it says nothing.
    """
    if not result.region_work:
        return None
    from pytest_adsearch.analysis.conditions import SpaceShares
    from pytest_adsearch.analysis.regions import final_tree

    root, shares = final_tree(result.space, result.evaluations, result.region_work.pruning), SpaceShares(result.space)
    regions = [region.conditions for region in result.regions if result.region_work.leaves_are_regions]

    def plain(node: "Node") -> dict[str, Any]:
        conditions = tuple(shares.plainest(node.conditions).values())
        return {
            "condition": str(node.branch or "every case"),
            "cases": node.cases,
            "critical": node.critical,
            "region": regions.index(conditions) if conditions in regions and not node.children else None,
            "children": list(map(plain, node.children)),
        }

    return plain(root) if root.children else None
