"""Text that stays text in LaTeX."""

LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--",
    "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "λ": r"$\lambda$", "γ": r"$\gamma$",
    "τ": r"$\tau$", "θ": r"$\theta$", "ᵀ": r"$^\top$", "÷": r"$\div$", "≈": r"$\approx$",
    "β": r"$\beta$", "Ψ": r"$\Psi$", "²": r"$^2$", "±": r"$\pm$",
} | {character: "\\" + character for character in "&%$#_{}"}  # fmt: skip


def escape_latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in " ".join(text.split()))
