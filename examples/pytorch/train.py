"""Trains a baseline model on the output of `featureloop history`.

pip install torch pyarrow numpy
featureloop mock history --customers 2000
featureloop history --max-actions 100 --no-run-folder --out out/inputs
python examples/pytorch/train.py out/inputs
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

ITEM_BUCKETS = 1 << 16
ACTION_TYPES = 16
WIDTH = 16


class Batch(NamedTuple):
    actions: Tensor  # [batch, max-actions]
    action_types: Tensor  # [batch, max-actions]; 0 marks padding
    items: Tensor  # [batch]
    labels: Tensor  # [batch]


class Examples(IterableDataset[Batch]):
    """One example for each shown item. Workers share out the row groups, and explode them a batch at a time."""

    def __init__(self, days: list[Path], batch_size: int = 256, seed: int = 0) -> None:
        files = [file for day in days for file in sorted(day.glob("*.parquet"))]
        self.groups = [(file, group) for file in files for group in range(pq.read_metadata(file).num_row_groups)]
        self.batch_size = batch_size
        self.seed = seed

    def __iter__(self) -> Iterator[Batch]:
        worker = get_worker_info()
        shard, shards = (worker.id, worker.num_workers) if worker else (0, 1)
        random = np.random.default_rng([self.seed, shard])
        for file, group in self.groups[shard::shards]:
            yield from self.explode(pq.ParquetFile(file).read_row_group(group), random)

    def explode(self, table: pa.Table, random: np.random.Generator) -> Iterator[Batch]:
        actions, types = (
            pc.list_flatten(table[name]).to_numpy().reshape(len(table), -1) for name in ("actions", "action_types")
        )
        carousels = pc.list_parent_indices(table["impressions"]).to_numpy()
        shown = pc.list_flatten(table["impressions"])
        items = pc.struct_field(shown, "item_id").to_numpy()
        labels = pc.struct_field(shown, "is_order").cast(pa.float32()).to_numpy()
        order = random.permutation(np.flatnonzero(~np.isnan(labels)))
        for start in range(0, len(order), self.batch_size):
            picks = order[start : start + self.batch_size]
            rows = carousels[picks]
            yield Batch(*map(torch.from_numpy, (actions[rows], types[rows], items[picks], labels[picks])))


class Baseline(nn.Module):
    """Scores an item by how often each type of action touched it, and by its likeness to the mean of the history."""

    def __init__(self) -> None:
        super().__init__()
        self.item = nn.Embedding(ITEM_BUCKETS, WIDTH)
        self.repeat = nn.Embedding(ACTION_TYPES, WIDTH, padding_idx=0)
        self.score = nn.Linear(2 * WIDTH, 1)
        nn.init.normal_(self.item.weight, std=0.05)

    def forward(self, batch: Batch) -> Tensor:
        is_action = (batch.action_types != 0).unsqueeze(-1)
        taste = (self.item(batch.actions % ITEM_BUCKETS) * is_action).sum(1) / is_action.sum(1).clamp(min=1)
        repeats = self.repeat(batch.action_types * (batch.actions == batch.items.unsqueeze(1))).sum(1).tanh()
        logits: Tensor = self.score(torch.cat([taste * self.item(batch.items % ITEM_BUCKETS), repeats], 1))
        return logits.squeeze(1)


@torch.no_grad()
def area_under_curve(model: Baseline, examples: Examples) -> float:
    """The chance that an ordered item scores above one that was not ordered."""
    scored = [(model(batch), batch.labels) for batch in examples]
    scores, labels = (torch.cat(column) for column in zip(*scored, strict=True))
    ordered, others = scores[labels == 1], scores[labels == 0].sort().values
    beaten = (torch.searchsorted(others, ordered) + torch.searchsorted(others, ordered, right=True)) / 2
    return float(beaten.mean() / len(others))


def main() -> None:
    parser = argparse.ArgumentParser(description="Trains on all days of a run but the last, and tests on the last.")
    parser.add_argument("run", type=Path, help="a run's folder, padded and not exploded")
    parser.add_argument("--epochs", type=int, default=3)
    arguments = parser.parse_args()
    days = sorted(arguments.run.glob("as_of_date=*"))
    if len(days) < 2:
        parser.error(f"{arguments.run} needs at least two as_of_date folders")

    torch.manual_seed(0)
    model = Baseline()
    optimizer = torch.optim.Adam(model.parameters(), lr=0.003)
    for epoch in range(arguments.epochs):
        for batch in DataLoader(Examples(days[:-1], seed=epoch), batch_size=None, num_workers=2):
            optimizer.zero_grad()
            torch.autograd.backward(nn.functional.binary_cross_entropy_with_logits(model(batch), batch.labels))
            optimizer.step()
        print(f"epoch {epoch + 1}: AUC {area_under_curve(model, Examples(days[-1:])):.3f} on {days[-1].name}")


if __name__ == "__main__":
    main()
