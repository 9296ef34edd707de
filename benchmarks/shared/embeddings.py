"""Neural sentence embeddings: of any texts, and of Debian's package descriptions."""

import hashlib
import json
import re
import subprocess
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks.shared.cache import cached_array

MODEL = "Xenova/all-MiniLM-L6-v2"
N_DIMENSIONS = 384
MAX_TOKENS = 256  # where the model's authors cut a text
BATCH = 32


class Packages(NamedTuple):
    embeddings: np.ndarray
    sections: np.ndarray
    texts: list[str]


def run_model(texts: list[str]) -> np.ndarray:
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(MAX_TOKENS)
    tokens = [tokenizer.encode(text).ids for text in texts]
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    model = onnxruntime.InferenceSession(
        hf_hub_download(MODEL, "onnx/model.onnx"), options, ["CPUExecutionProvider"]
    )

    # The texts of a batch have one length, so no time goes into padding.
    lengths = np.array([len(ids) for ids in tokens])
    batches = []
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        batches += np.split(rows, range(BATCH, len(rows), BATCH))

    points = np.empty((len(texts), N_DIMENSIONS), np.float32)
    for rows in tqdm(batches, "Embedding", unit="batch", disable=None):
        ids = np.array([tokens[row] for row in rows], np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        points[rows] = model.run(["last_hidden_state"], inputs)[0].mean(axis=1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def embed(texts: Iterable[str]) -> np.ndarray:
    """A float32 row of length 1 for each text: the mean over its tokens. Each list is cached."""
    texts = list(texts)
    digest = hashlib.sha256(json.dumps([MODEL, texts]).encode()).hexdigest()
    return cached_array(f"embeddings-{digest[:16]}", partial(run_model, texts))


def described_packages() -> list[tuple[str, str]]:
    """The section and the one-line description of each package, in order of name."""
    advice = "The package descriptions need Debian, after `apt-get update`."
    try:
        listing = subprocess.check_output(["apt-cache", "dumpavail"], encoding="utf-8")
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"{error}. {advice}") from error
    field = re.compile(r"^(Package|Section|Description)(?:-en)?: (.+)", re.MULTILINE)
    records = (dict(field.findall(record)) for record in listing.split("\n\n"))
    # "contrib/games" is the section "games" in another part of the archive.
    found = {
        record["Package"]: (record["Section"].rpartition("/")[2], record["Description"])
        for record in records
        if len(record) == 3
    }
    if not found:
        raise SystemExit(f"apt-cache knows no packages. {advice}")
    return [found[name] for name in sorted(found)]


def debian_packages() -> Packages:
    """About 63,000 descriptions, each with the section that Debian's maintainers gave it.

    The order is shuffled, and is fixed for as long as apt's list of packages is.
    """
    packages = described_packages()
    order = np.random.default_rng(0).permutation(len(packages))
    sections, texts = zip(*(packages[row] for row in order), strict=True)
    return Packages(embed(texts), np.array(sections), list(texts))
