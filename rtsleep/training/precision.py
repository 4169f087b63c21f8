"""Whether networks are trained with half-size numbers on this processor."""

from rtsleep.system.libraries import need

torch = need("torch", "torch", "Training this method")

#: Half-size numbers save a third of the time on a processor that has them, and are slow on others.
HAS_BFLOAT16 = hasattr(torch.cpu, "get_capabilities") and bool(
    torch.cpu.get_capabilities().get("avx512_bf16")
)
