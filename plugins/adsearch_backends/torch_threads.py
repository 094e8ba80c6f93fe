"""Training in torch without disturbing a system under test that uses torch too."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """One thread gives the same sums on every machine. torch's settings are left as they were found."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
