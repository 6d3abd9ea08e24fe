"""Which of a store's tiles lie near some places on the sky."""

import numpy as np
from scipy.spatial import KDTree

from dmcl.core.tables import Array
from dmcl.store.store import Store


def tiles_near(store: Store, tree: KDTree, chords: Array) -> list[int]:
    """Those whose box comes within its chord of any of the tree's directions."""
    boxes, needed = np.column_stack(list(store.tables["tile_boxes"].read(0).values())), []
    for tile, (middle, half) in enumerate(zip(boxes[:, :3], boxes[:, 3:], strict=True)):
        if store.tables["tiles"].counts[tile] and len(chords):
            about = np.array(tree.query_ball_point(middle, np.linalg.norm(half) + chords.max()), np.int64)
            gaps = np.linalg.norm(np.maximum(abs(tree.data[about] - middle) - half, 0), axis=1)
            needed += [tile] if (gaps <= chords[about]).any() else []
    return needed
