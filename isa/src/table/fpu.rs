//! The floating-point instructions of MIPS64 Release 2 (*MIPS64 Architecture for Programmers*,
//! volume II), with 64-bit registers. A 32-bit result keeps the upper half of its register, and so
//! reads it.

macro_rules! fpu {
    ($next:ident $($rest:tt)*) => { $next! { $($rest)* Fpu {
        // Loads and stores
        Lwc1    "lwc1"      "110001 ..... ..... ................"   Load          [Ft]  [Ft]          Offset;
        Ldc1    "ldc1"      "110101 ..... ..... ................"   Load          [Ft]  []            Offset;
        Swc1    "swc1"      "111001 ..... ..... ................"   Store         []    [Ft]          Offset;
        Sdc1    "sdc1"      "111101 ..... ..... ................"   Store         []    [Ft]          Offset;
        Lwxc1   "lwxc1"     "010011 ..... ..... 00000 ..... 000000" Load          [Fd]  [Fd]          Index;
        Ldxc1   "ldxc1"     "010011 ..... ..... 00000 ..... 000001" Load          [Fd]  []            Index;
        Luxc1   "luxc1"     "010011 ..... ..... 00000 ..... 000101" Load          [Fd]  []            Index;
        Swxc1   "swxc1"     "010011 ..... ..... ..... 00000 001000" Store         []    [Fs]          Index;
        Sdxc1   "sdxc1"     "010011 ..... ..... ..... 00000 001001" Store         []    [Fs]          Index;
        Suxc1   "suxc1"     "010011 ..... ..... ..... 00000 001101" Store         []    [Fs]          Index;
        Prefx   "prefx"     "010011 ..... ..... ..... 00000 001111" Load          []    []            Index;

        // Moves to and from the integer unit
        Mfc1    "mfc1"      "010001 00000 ..... ..... 00000 000000" FpMove        [Rt]  [Fs];
        Dmfc1   "dmfc1"     "010001 00001 ..... ..... 00000 000000" FpMove        [Rt]  [Fs];
        Cfc1    "cfc1"      "010001 00010 ..... ..... 00000 000000" FpMove        [Rt]  [Fcr];
        Mfhc1   "mfhc1"     "010001 00011 ..... ..... 00000 000000" FpMove        [Rt]  [Fs];
        Mtc1    "mtc1"      "010001 00100 ..... ..... 00000 000000" FpMove        [Fs]  [Rt Fs];
        Dmtc1   "dmtc1"     "010001 00101 ..... ..... 00000 000000" FpMove        [Fs]  [Rt];
        Ctc1    "ctc1"      "010001 00110 ..... ..... 00000 000000" FpMove        [Fcr] [Rt];
        Mthc1   "mthc1"     "010001 00111 ..... ..... 00000 000000" FpMove        [Fs]  [Rt Fs];

        // Arithmetic
        AddS    "add.s"     "010001 10000 ..... ..... ..... 000000" FpAdd         [Fd]  [Fs Ft Fd];
        AddD    "add.d"     "010001 10001 ..... ..... ..... 000000" FpAdd         [Fd]  [Fs Ft];
        AddPs   "add.ps"    "010001 10110 ..... ..... ..... 000000" FpAdd         [Fd]  [Fs Ft];
        SubS    "sub.s"     "010001 10000 ..... ..... ..... 000001" FpAdd         [Fd]  [Fs Ft Fd];
        SubD    "sub.d"     "010001 10001 ..... ..... ..... 000001" FpAdd         [Fd]  [Fs Ft];
        SubPs   "sub.ps"    "010001 10110 ..... ..... ..... 000001" FpAdd         [Fd]  [Fs Ft];
        MulS    "mul.s"     "010001 10000 ..... ..... ..... 000010" FpMultiply    [Fd]  [Fs Ft Fd];
        MulD    "mul.d"     "010001 10001 ..... ..... ..... 000010" FpMultiply    [Fd]  [Fs Ft];
        MulPs   "mul.ps"    "010001 10110 ..... ..... ..... 000010" FpMultiply    [Fd]  [Fs Ft];
        DivS    "div.s"     "010001 10000 ..... ..... ..... 000011" FpDivide      [Fd]  [Fs Ft Fd];
        DivD    "div.d"     "010001 10001 ..... ..... ..... 000011" FpDivide      [Fd]  [Fs Ft];
        SqrtS   "sqrt.s"    "010001 10000 00000 ..... ..... 000100" FpSqrt        [Fd]  [Fs Fd];
        SqrtD   "sqrt.d"    "010001 10001 00000 ..... ..... 000100" FpSqrt        [Fd]  [Fs];
        RecipS  "recip.s"   "010001 10000 00000 ..... ..... 010101" FpDivide      [Fd]  [Fs Fd];
        RecipD  "recip.d"   "010001 10001 00000 ..... ..... 010101" FpDivide      [Fd]  [Fs];
        RsqrtS  "rsqrt.s"   "010001 10000 00000 ..... ..... 010110" FpSqrt        [Fd]  [Fs Fd];
        RsqrtD  "rsqrt.d"   "010001 10001 00000 ..... ..... 010110" FpSqrt        [Fd]  [Fs];
        MaddS   "madd.s"    "010011 ..... ..... ..... ..... 100000" FpMultiplyAdd [Fd]  [Fr Fs Ft Fd];
        MaddD   "madd.d"    "010011 ..... ..... ..... ..... 100001" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        MaddPs  "madd.ps"   "010011 ..... ..... ..... ..... 100110" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        MsubS   "msub.s"    "010011 ..... ..... ..... ..... 101000" FpMultiplyAdd [Fd]  [Fr Fs Ft Fd];
        MsubD   "msub.d"    "010011 ..... ..... ..... ..... 101001" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        MsubPs  "msub.ps"   "010011 ..... ..... ..... ..... 101110" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        NmaddS  "nmadd.s"   "010011 ..... ..... ..... ..... 110000" FpMultiplyAdd [Fd]  [Fr Fs Ft Fd];
        NmaddD  "nmadd.d"   "010011 ..... ..... ..... ..... 110001" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        NmaddPs "nmadd.ps"  "010011 ..... ..... ..... ..... 110110" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        NmsubS  "nmsub.s"   "010011 ..... ..... ..... ..... 111000" FpMultiplyAdd [Fd]  [Fr Fs Ft Fd];
        NmsubD  "nmsub.d"   "010011 ..... ..... ..... ..... 111001" FpMultiplyAdd [Fd]  [Fr Fs Ft];
        NmsubPs "nmsub.ps"  "010011 ..... ..... ..... ..... 111110" FpMultiplyAdd [Fd]  [Fr Fs Ft];

        // Conversions
        RoundLS "round.l.s" "010001 10000 00000 ..... ..... 001000" FpAdd         [Fd]  [Fs];
        RoundLD "round.l.d" "010001 10001 00000 ..... ..... 001000" FpAdd         [Fd]  [Fs];
        RoundWS "round.w.s" "010001 10000 00000 ..... ..... 001100" FpAdd         [Fd]  [Fs Fd];
        RoundWD "round.w.d" "010001 10001 00000 ..... ..... 001100" FpAdd         [Fd]  [Fs Fd];
        TruncLS "trunc.l.s" "010001 10000 00000 ..... ..... 001001" FpAdd         [Fd]  [Fs];
        TruncLD "trunc.l.d" "010001 10001 00000 ..... ..... 001001" FpAdd         [Fd]  [Fs];
        TruncWS "trunc.w.s" "010001 10000 00000 ..... ..... 001101" FpAdd         [Fd]  [Fs Fd];
        TruncWD "trunc.w.d" "010001 10001 00000 ..... ..... 001101" FpAdd         [Fd]  [Fs Fd];
        CeilLS  "ceil.l.s"  "010001 10000 00000 ..... ..... 001010" FpAdd         [Fd]  [Fs];
        CeilLD  "ceil.l.d"  "010001 10001 00000 ..... ..... 001010" FpAdd         [Fd]  [Fs];
        CeilWS  "ceil.w.s"  "010001 10000 00000 ..... ..... 001110" FpAdd         [Fd]  [Fs Fd];
        CeilWD  "ceil.w.d"  "010001 10001 00000 ..... ..... 001110" FpAdd         [Fd]  [Fs Fd];
        FloorLS "floor.l.s" "010001 10000 00000 ..... ..... 001011" FpAdd         [Fd]  [Fs];
        FloorLD "floor.l.d" "010001 10001 00000 ..... ..... 001011" FpAdd         [Fd]  [Fs];
        FloorWS "floor.w.s" "010001 10000 00000 ..... ..... 001111" FpAdd         [Fd]  [Fs Fd];
        FloorWD "floor.w.d" "010001 10001 00000 ..... ..... 001111" FpAdd         [Fd]  [Fs Fd];
        CvtSD   "cvt.s.d"   "010001 10001 00000 ..... ..... 100000" FpAdd         [Fd]  [Fs Fd];
        CvtSW   "cvt.s.w"   "010001 10100 00000 ..... ..... 100000" FpAdd         [Fd]  [Fs Fd];
        CvtSL   "cvt.s.l"   "010001 10101 00000 ..... ..... 100000" FpAdd         [Fd]  [Fs Fd];
        CvtDS   "cvt.d.s"   "010001 10000 00000 ..... ..... 100001" FpAdd         [Fd]  [Fs];
        CvtDW   "cvt.d.w"   "010001 10100 00000 ..... ..... 100001" FpAdd         [Fd]  [Fs];
        CvtDL   "cvt.d.l"   "010001 10101 00000 ..... ..... 100001" FpAdd         [Fd]  [Fs];
        CvtWS   "cvt.w.s"   "010001 10000 00000 ..... ..... 100100" FpAdd         [Fd]  [Fs Fd];
        CvtWD   "cvt.w.d"   "010001 10001 00000 ..... ..... 100100" FpAdd         [Fd]  [Fs Fd];
        CvtLS   "cvt.l.s"   "010001 10000 00000 ..... ..... 100101" FpAdd         [Fd]  [Fs];
        CvtLD   "cvt.l.d"   "010001 10001 00000 ..... ..... 100101" FpAdd         [Fd]  [Fs];
        CvtSPu  "cvt.s.pu"  "010001 10110 00000 ..... ..... 100000" FpMove        [Fd]  [Fs Fd];
        CvtSPl  "cvt.s.pl"  "010001 10110 00000 ..... ..... 101000" FpMove        [Fd]  [Fs Fd];
        CvtPsS  "cvt.ps.s"  "010001 10000 ..... ..... ..... 100110" FpMove        [Fd]  [Fs Ft];

        // Moves
        AbsS    "abs.s"     "010001 10000 00000 ..... ..... 000101" FpMove        [Fd]  [Fs Fd];
        AbsD    "abs.d"     "010001 10001 00000 ..... ..... 000101" FpMove        [Fd]  [Fs];
        AbsPs   "abs.ps"    "010001 10110 00000 ..... ..... 000101" FpMove        [Fd]  [Fs];
        MovS    "mov.s"     "010001 10000 00000 ..... ..... 000110" FpMove        [Fd]  [Fs Fd];
        MovD    "mov.d"     "010001 10001 00000 ..... ..... 000110" FpMove        [Fd]  [Fs];
        MovPs   "mov.ps"    "010001 10110 00000 ..... ..... 000110" FpMove        [Fd]  [Fs];
        NegS    "neg.s"     "010001 10000 00000 ..... ..... 000111" FpMove        [Fd]  [Fs Fd];
        NegD    "neg.d"     "010001 10001 00000 ..... ..... 000111" FpMove        [Fd]  [Fs];
        NegPs   "neg.ps"    "010001 10110 00000 ..... ..... 000111" FpMove        [Fd]  [Fs];
        MovzS   "movz.s"    "010001 10000 ..... ..... ..... 010010" FpMove        [Fd]  [Fs Rt Fd];
        MovzD   "movz.d"    "010001 10001 ..... ..... ..... 010010" FpMove        [Fd]  [Fs Rt Fd];
        MovzPs  "movz.ps"   "010001 10110 ..... ..... ..... 010010" FpMove        [Fd]  [Fs Rt Fd];
        MovnS   "movn.s"    "010001 10000 ..... ..... ..... 010011" FpMove        [Fd]  [Fs Rt Fd];
        MovnD   "movn.d"    "010001 10001 ..... ..... ..... 010011" FpMove        [Fd]  [Fs Rt Fd];
        MovnPs  "movn.ps"   "010001 10110 ..... ..... ..... 010011" FpMove        [Fd]  [Fs Rt Fd];
        PllPs   "pll.ps"    "010001 10110 ..... ..... ..... 101100" FpMove        [Fd]  [Fs Ft];
        PluPs   "plu.ps"    "010001 10110 ..... ..... ..... 101101" FpMove        [Fd]  [Fs Ft];
        PulPs   "pul.ps"    "010001 10110 ..... ..... ..... 101110" FpMove        [Fd]  [Fs Ft];
        PuuPs   "puu.ps"    "010001 10110 ..... ..... ..... 101111" FpMove        [Fd]  [Fs Ft];
        AlnvPs  "alnv.ps"   "010011 ..... ..... ..... ..... 011110" FpMove        [Fd]  [Fs Ft Rs Fd];

        // Condition codes
        CCondS  "c.cond.s"  "010001 10000 ..... ..... ...00 11...." FpAdd         [Cc]  [Fs Ft];
        CCondD  "c.cond.d"  "010001 10001 ..... ..... ...00 11...." FpAdd         [Cc]  [Fs Ft];
        CCondPs "c.cond.ps" "010001 10110 ..... ..... ...00 11...." FpAdd         [Cc]  [Fs Ft];
        Bc1f    "bc1f"      "010001 01000 ...00 ................"   Branch        []    [Cc];
        Bc1t    "bc1t"      "010001 01000 ...01 ................"   Branch        []    [Cc];
        Bc1fl   "bc1fl"     "010001 01000 ...10 ................"   Branch        []    [Cc];
        Bc1tl   "bc1tl"     "010001 01000 ...11 ................"   Branch        []    [Cc];
        Movf    "movf"      "000000 ..... ...00 ..... 00000 000001" Alu           [Rd]  [Rs Cc Rd];
        MovfS   "movf.s"    "010001 10000 ...00 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
        MovfD   "movf.d"    "010001 10001 ...00 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
        MovfPs  "movf.ps"   "010001 10110 ...00 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
        Movt    "movt"      "000000 ..... ...01 ..... 00000 000001" Alu           [Rd]  [Rs Cc Rd];
        MovtS   "movt.s"    "010001 10000 ...01 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
        MovtD   "movt.d"    "010001 10001 ...01 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
        MovtPs  "movt.ps"   "010001 10110 ...01 ..... ..... 010001" FpMove        [Fd]  [Fs Cc Fd];
    }}};
}

pub(super) use fpu;
