"""Choosing the device."""

import torch


def device_for(accelerator: str) -> torch.device:
    """Apple's MPS is never chosen: it has no float64, in which filters are designed and steps are solved."""
    if accelerator == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    # Asking for the current device would start CUDA, which must wait until DDP has given each process its own.
    return torch.device("cuda", torch.cuda.current_device()) if torch.cuda.is_initialized() else torch.device("cuda")
