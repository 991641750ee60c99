"""What a control offers: no option that does not apply, and only columns of the right kind."""

from collections.abc import Mapping


def applicable(options: Mapping[str, str], **applies: object) -> dict[str, str]:
    """The options without those whose keyword is false.

    Example:
        >>> applicable({"mean": "Mean", "total": "Total"}, total=False)
        {'mean': 'Mean'}
    """
    return {key: name for key, name in options.items() if applies.get(key, True)}
