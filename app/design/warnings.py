"""What is legal in a design but unwise. The sentences name block sizes: they are for the statistician."""

from app.core.text import counted
from app.design.design import Design
from app.design.methods.biased_coin import BiasedCoin
from app.design.methods.big_stick import BigStick
from app.design.methods.block_urn import BlockUrn
from app.design.methods.minimization import Minimization
from app.design.methods.permuted_blocks import PermutedBlocks

SMALL_BLOCK = 8
HEAVY_BIAS = 0.9


def design_warnings(design: Design, n: int | None = None) -> list[str]:
    """Nothing is simulated. `n` is the trial's planned size, where it is known."""
    found = (
        _smallest_blocks(design),
        _small_fixed_block(design),
        _like_smallest_blocks(design),
        _heavy_bias(design),
        _uneven_urn(design),
        _thin_strata(design, n),
        _short_lists(design),
    )
    return [warning for warning in found if warning]


def imbalance_limit(method: object, total: int) -> int | None:
    """By how many sets of the ratio, each of `total` slots, an arm can lead. None if nothing limits it."""
    if isinstance(method, PermutedBlocks):
        return max(method.block_sizes) // total
    if isinstance(method, BiasedCoin) and method.p == 1:
        return 1
    return method.limit if isinstance(method, BigStick | BiasedCoin | BlockUrn) else None


def _block_sizes(design: Design) -> tuple[int, ...]:
    return design.method.block_sizes if isinstance(design.method, PermutedBlocks) else ()


def _smallest_blocks(design: Design) -> str | None:
    sizes = _block_sizes(design)
    if 2 not in sizes:
        return None
    if len(sizes) > 1:
        return (
            "Blocks of 2 are among the sizes. They bring the arms level so often that the list is easier to "
            "guess than one without them. Leave that size out."
        )
    return (
        "Blocks of 2 give away every second assignment: whoever learns the first arm of a pair knows the "
        "other. Use larger blocks, or big_stick with a limit of 3."
    )


def _small_fixed_block(design: Design) -> str | None:
    sizes = _block_sizes(design)
    if design.blinding != "open" or len(sizes) != 1 or sizes[0] > max(SMALL_BLOCK, 2 * sum(design.ratio)):
        return None
    other = ", or big_stick" if design.ratio == (1, 1) else ""
    return (
        f"The trial is open and has one small, fixed block size ({sizes[0]}). Staff who see past arms can "
        f"work it out, and then know how each block ends. Use several larger sizes{other}."
    )


def _like_smallest_blocks(design: Design) -> str | None:
    total = sum(design.ratio)
    if imbalance_limit(design.method, total) != 1 or _block_sizes(design) == (2,):
        return None
    if _block_sizes(design):
        if design.blinding == "open":
            return None  # the warning on a small fixed block has said it
        return (
            f"Blocks of {total} are the smallest that hold the ratio, so a few unblinded participants give "
            "away their neighbours' arms. Use larger blocks."
        )
    return (
        f"With these settings {design.method.kind} is the same as blocks of {total}: the last of every "
        f"{total} assignments follows from those before it. Allow more imbalance, such as a limit of 3."
    )


def _heavy_bias(design: Design) -> str | None:
    method = design.method
    if not isinstance(method, BiasedCoin | Minimization) or method.p <= HEAVY_BIAS:
        return None
    if imbalance_limit(method, sum(design.ratio)) == 1:
        return None
    return (
        f"With p = {method.p}, {method.kind} nearly always picks the lagging arm, so whoever knows the past "
        "arms guesses about as well as with blocks of 2, or better. Use a p of 0.8 or less."
    )


def _uneven_urn(design: Design) -> str | None:
    method = design.method
    # An urn of one set is a permuted block, which does keep the ratio at every position.
    if not isinstance(method, BlockUrn) or method.limit == 1 or len(set(design.ratio)) == 1:
        return None
    return (
        "With unequal ratios, block_urn gives an arm a chance that varies by position in the list, so a "
        "trend over time can bias the comparison. Permuted blocks keep the ratio at every position."
    )


def _thin_strata(design: Design, n: int | None) -> str | None:
    total, lists = sum(design.ratio), design.list_count
    needed = total * (imbalance_limit(design.method, total) or 2)
    if n is None or lists == 1 or n >= lists * needed:
        return None
    return (
        f"There are more strata than the sample can fill: {counted(n, 'participant')} in {lists:,} strata is "
        f"{n / lists:.3g} each, and a stratum needs about {needed} before its list balances the arms. "
        "Stratify by less, or use minimization."
    )


def _short_lists(design: Design) -> str | None:
    largest, slots = max(_block_sizes(design), default=0), design.slots_per_stratum
    if slots is None or slots >= largest:
        return None
    advice = "Use smaller blocks or longer lists"
    if design.list_count > 1:
        advice = "There may be more strata than the sample can fill: use fewer, or smaller blocks"
    return (
        f"A list has {counted(slots, 'slot')}, fewer than a block of {largest}, so even a full list need not "
        f"hold the ratio. {advice}."
    )
