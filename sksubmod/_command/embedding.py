"""Read text through a sentence-transformers model."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
import polars as pl

from sksubmod._command.formats import Mistake


def require_extra() -> None:
    """Refuse --embed if its library is missing. Importing that takes seconds, so only look."""
    if find_spec("sentence_transformers") is None:
        raise Mistake(
            "--embed needs the extra sksubmod[embed]. In a checkout of sksubmod, run: "
            'pip install ".[embed]"'
        )


def load_encoder(model_name: str, shows_progress: bool) -> Callable[[Sequence[str]], Any]:
    """Return a function from texts to their vectors, by a model on the hub or in a folder."""
    from sentence_transformers import SentenceTransformer
    from transformers.utils import logging

    logging.set_verbosity_error()
    if not shows_progress:
        logging.disable_progress_bar()

    try:
        model = SentenceTransformer(model_name)
    except Exception as error:  # the hub, the network and the model's files each have their own
        reason = str(error).strip().partition("\n")[0]
        raise Mistake(
            f"--embed cannot load {model_name!r}, which must be a model on the Hugging Face hub "
            f"or a folder: {reason}"
        ) from error

    # The summary and the report ask again about texts that the search has read.
    known: dict[str, Any] = {}

    def encode(texts: Sequence[str]) -> Any:
        new = [text for text in dict.fromkeys(texts) if text not in known]
        if new:
            vectors = model.encode(new, normalize_embeddings=True, show_progress_bar=shows_progress)
            known.update(zip(new, vectors, strict=True))
        return np.array([known[text] for text in texts])

    return encode


def use_model(
    model_name: str, frame: pl.DataFrame, keywords: dict[str, Any], shows_progress: bool
) -> None:
    """Set the `column_kinds` among the keywords, so that the model reads each column of text."""
    # These load scikit-learn, which a refusal of the flags should not wait for.
    from sksubmod._input.table import Table
    from sksubmod._jobs.guesses import Guesser

    kinds = keywords.setdefault("column_kinds", {})
    names = [name for name, kind in kinds.items() if kind == "text"]

    guesser = Guesser(Table(frame))
    named = {*kinds, *keywords.get("ignore", ())}
    for name in keywords.get("columns", frame.columns):
        if name not in named and guesser.role(frame.get_column_index(name)) == "prose":
            names.append(name)
    if not names:
        raise Mistake("--embed finds no column of prose. Name one, as in --kind title=text.")
    kinds.update(dict.fromkeys(names, load_encoder(model_name, shows_progress)))
