"""A skew heap threaded through an array of records, so that many heaps share one array and none can overflow."""

from typing import Any

from emulator.jit import inline

NONE = -1
FIELDS = [("key", "f8"), ("tie", "i8"), ("left", "i8"), ("right", "i8")]  # least key first, then least tie


@inline
def _before(a: Any, b: Any) -> bool:
    return a.key < b.key or (a.key == b.key and a.tie < b.tie)


@inline
def _merge(nodes: Any, mask: int, a: int, b: int) -> int:
    if a == NONE or b == NONE:
        return max(a, b)
    if _before(nodes[b & mask], nodes[a & mask]):
        a, b = b, a
    root = a
    while True:
        node = nodes[a & mask]
        a, node.right = node.right, node.left
        if a == NONE:
            node.left = b
            return root
        if _before(nodes[b & mask], nodes[a & mask]):
            a, b = b, a
        node.left = a


@inline
def push(nodes: Any, mask: int, root: int, number: int) -> int:
    """Add the node at `nodes[number & mask]`. Returns the new root."""
    nodes[number & mask].left = nodes[number & mask].right = NONE
    return _merge(nodes, mask, root, number)


@inline
def pop(nodes: Any, mask: int, root: int) -> int:
    """Remove the root. Returns the new one."""
    return _merge(nodes, mask, nodes[root & mask].left, nodes[root & mask].right)
