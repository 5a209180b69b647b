"""What each PTX opcode does, as C++ for interpreter.cpp. One that is not here raises an error."""

import re

TYPES = {"f32": "float", "f64": "double", "pred": "bool"}
TYPES |= {f"{kind}{n}": f"{'u' * (kind != 's')}int{n}_t" for kind in "bus" for n in (8, 16, 32, 64)}
ROUNDINGS = {"rz": "FE_TOWARDZERO", "rm": "FE_DOWNWARD", "rp": "FE_UPWARD"}
TO_INTEGER = {"rzi": "std::trunc", "rni": "std::rint", "rmi": "std::floor", "rpi": "std::ceil"}

# In these, a to d are the operands after the first, T is their type, and N its bits.
CONTROL = {
    "exit": "return;",
    "trap": 'report_fault("a trap at @%d", site);',
    "visit": "visit(get<int>(0));",  # not PTX: counts.py puts it at the start of each basic block
    "bra": "next = code + get<int>(0);",
    "call": "put<int>(0, site + 1), next = code + get<int>(1);",
    "copy": "std::memcpy(get<char*>(0), get<char*>(1), get<int>(2));",
    "bar.warp.sync": "meet(Meeting::kBarrier, get<uint32_t>(0), 0), ++epoch;",
    "vote.sync.ballot.b32": "put<uint32_t>(0, *meet(Meeting::kBallot, get<uint32_t>(2), get<bool>(1)));",
    "shfl.sync.bfly.b32": "put<uint32_t>(0, meet(Meeting::kShuffle, get<uint32_t>(4), get<uint32_t>(1))"
    "[(lane ^ get<int>(2)) & 31]);",
}
ANY = {"mov": "a", "cvta": "a", "add": "a + b", "sub": "a - b", "neg": "-a", "selp": "get<bool>(3) ? a : b"}
FLOAT = ANY | {
    "mul": "a * b",
    "div": "a / b",
    "fma": "std::fma(a, b, c)",
    "rcp": "1 / a",
    "rsqrt": "1 / std::sqrt(a)",
    "copysign": "std::copysign(b, a)",
    "min": "std::fmin(a, b)",
    "max": "std::fmax(a, b)",
    **{name: f"std::{function}(a)" for name, function in (("abs", "fabs"), ("ex2", "exp2"), ("lg2", "log2"))},
    **{name: f"std::{name}(a)" for name in ("sqrt", "sin", "cos")},
}
AS_FMA = {"add": "a, T(1), b", "sub": "b, T(-1), a", "mul": "a, b, T(-0.0)", "fma": "a, b, c"}
INTEGER = ANY | {
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "N == 1 ? !a : ~a",
    "abs": "a < 0 ? -a : a",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "div": "a / divisor(b)",
    "rem": "a % divisor(b)",
    "mul.lo": "uint64_t(a) * b",
    "mad.lo": "uint64_t(a) * b + c",
    "mul.hi": "__int128(a) * b >> N",
    "shl": "shift(2) >= N ? 0 : uint64_t(a) << shift(2)",
    "shr": "__int128(a) >> (shift(2) < N ? shift(2) : N)",
    "shf.l.wrap": "(uint64_t(b) << 32 | a) << (c & 31) >> 32",
    "shf.r.wrap": "(uint64_t(b) << 32 | a) >> (c & 31)",
    "popc": "__builtin_popcountll(a)",
    "clz": "a ? __builtin_clzll(a) - (64 - N) : N",
    "bfi": "(b & ~(ones(4) << shift(3))) | (a & ones(4)) << shift(3)",
    "bfe": "T(T(a >> shift(2)) << (N - shift(3))) >> (N - shift(3))",
    "low": "a & (~0ull >> (64 - N / 2))",
    "high": "a >> N / 2",
    "add.cc": "carrying(uint64_t(a) + b)",
    "addc.cc": "carrying(uint64_t(a) + b + carry)",
    "addc": "a + b + carry",
    "sub.cc": "carrying(uint64_t(a) - b)",
    "subc.cc": "carrying(uint64_t(a) - b - carry)",
    "subc": "a - b - carry",
    "mad.lo.cc": "carrying(uint64_t(a * b) + c)",
    "madc.lo.cc": "carrying(uint64_t(a * b) + c + carry)",
    "madc.hi.cc": "carrying((uint64_t(a) * b >> 32) + c + carry)",
    "madc.hi": "(uint64_t(a) * b >> 32) + c + carry",
    "pack": "b << N / 2 | (a & (~0ull >> (64 - N / 2)))",
}
COMPARISONS = {"eq": "a == b", "ne": "a < b || a > b", "lt": "a < b", "le": "a <= b", "gt": "a > b"}
COMPARISONS |= {"ge": "a >= b", "lo": "a < b", "ls": "a <= b", "hi": "a > b", "hs": "a >= b"}
COMPARISONS |= {f"{name}u": f"a != a || b != b || {test}" for name, test in COMPARISONS.items()}
COMPARISONS |= {"nan": "a != a || b != b", "num": "a == a && b == b"}


def meaning(opcode):
    if control := CONTROL.get(opcode.removesuffix(".uni")):
        return control
    name, *options, kind = opcode.split(".")
    try:
        statement = _access(name, options) or _arithmetic(name, options, kind)
    except KeyError:
        raise NotImplementedError(f"the PTX instruction {opcode} is not emulated") from None
    read = "flushed(get<T>({}))" if "ftz" in options and kind == "f32" else "get<T>({})"
    operands = [
        f"T {x} = {read.format(i)};" for i, x in enumerate("abcd", 1) if re.search(rf"\b{x}\b", statement)
    ]
    bits = 1 if kind == "pred" else kind[1:]
    return f"using T = {TYPES[kind]}; constexpr unsigned N = {bits}; {' '.join(operands)} {statement}"


def _access(name, options):
    if name == "ld":
        return f"load<T>(Access::{'kCachedRead' if 'nc' in options else 'kRead'});"
    if name in ("atom", "red"):
        return {"add": "add_atomically<T>();"}[options[-1]]
    return "store<T>();" if name == "st" else None


def _arithmetic(name, options, kind):
    result, rounding = kind, next((ROUNDINGS[word] for word in options if word in ROUNDINGS), None)
    if name == "setp":
        result, value = "pred", COMPARISONS[".".join(word for word in options if word != "ftz")]
    elif name == "cvt":
        result, value = options[-1], _conversion(options, kind, rounding)
    elif kind[0] == "f":
        value = f"rounded({rounding}, {AS_FMA[name]})" if rounding else FLOAT[name]
    elif "wide" in options:
        result = f"{kind[0]}{2 * int(kind[1:])}"
        value = f"{TYPES[result]}(a) * b" + f" + get<{TYPES[result]}>(3)" * (name == "mad")
    else:
        value = INTEGER[name if name == "cvta" else ".".join([name, *options])]
    if "ftz" in options and result == "f32":
        value = f"flushed({value})"
    return f"put<{TYPES[result]}>(0, {value});"


def _conversion(options, kind, rounding):
    if rounding:
        raise KeyError(rounding)
    value = f"{TO_INTEGER[options[0]]}(a)" if options[0] in TO_INTEGER else "a"
    if kind[0] == "f" and options[-1][0] != "f":
        return f"saturated<{TYPES[options[-1]]}>({value})"
    return f"std::fmin(std::fmax({value}, 0), 1)" if "sat" in options else value
