//! Loongson's multimedia instructions, MMI, as GNU binutils encodes and names them.

macro_rules! mmi {
    ($next:ident $($rest:tt)*) => { $next! { $($rest)* Mmi {
        // Packed bytes, halfwords and words
        Paddsh    "paddsh"    "010010 11000 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddush   "paddush"   "010010 11001 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddh     "paddh"     "010010 11010 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddw     "paddw"     "010010 11011 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddsb    "paddsb"    "010010 11100 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddusb   "paddusb"   "010010 11101 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddb     "paddb"     "010010 11110 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Paddd     "paddd"     "010010 11111 ..... ..... ..... 000000" Media [Fd] [Fs Ft];
        Psubsh    "psubsh"    "010010 11000 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubush   "psubush"   "010010 11001 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubh     "psubh"     "010010 11010 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubw     "psubw"     "010010 11011 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubsb    "psubsb"    "010010 11100 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubusb   "psubusb"   "010010 11101 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubb     "psubb"     "010010 11110 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Psubd     "psubd"     "010010 11111 ..... ..... ..... 000001" Media [Fd] [Fs Ft];
        Pshufh    "pshufh"    "010010 11000 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        Packsswh  "packsswh"  "010010 11001 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        Packsshb  "packsshb"  "010010 11010 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        Packushb  "packushb"  "010010 11011 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        Pandn     "pandn"     "010010 11111 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        Punpcklhw "punpcklhw" "010010 11000 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Punpckhhw "punpckhhw" "010010 11001 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Punpcklbh "punpcklbh" "010010 11010 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Punpckhbh "punpckhbh" "010010 11011 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Pinsrh0   "pinsrh_0"  "010010 11100 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Pinsrh1   "pinsrh_1"  "010010 11101 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Pinsrh2   "pinsrh_2"  "010010 11110 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Pinsrh3   "pinsrh_3"  "010010 11111 ..... ..... ..... 000011" Media [Fd] [Fs Ft];
        Pavgh     "pavgh"     "010010 11000 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pavgb     "pavgb"     "010010 11001 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pmaxsh    "pmaxsh"    "010010 11010 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pminsh    "pminsh"    "010010 11011 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pmaxub    "pmaxub"    "010010 11100 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pminub    "pminub"    "010010 11101 ..... ..... ..... 001000" Media [Fd] [Fs Ft];
        Pcmpeqw   "pcmpeqw"   "010010 11000 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Pcmpgtw   "pcmpgtw"   "010010 11001 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Pcmpeqh   "pcmpeqh"   "010010 11010 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Pcmpgth   "pcmpgth"   "010010 11011 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Pcmpeqb   "pcmpeqb"   "010010 11100 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Pcmpgtb   "pcmpgtb"   "010010 11101 ..... ..... ..... 001001" Media [Fd] [Fs Ft];
        Psllw     "psllw"     "010010 11000 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Psllh     "psllh"     "010010 11001 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Pmullh    "pmullh"    "010010 11010 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Pmulhh    "pmulhh"    "010010 11011 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Pmuluw    "pmuluw"    "010010 11100 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Pmulhuh   "pmulhuh"   "010010 11101 ..... ..... ..... 001010" Media [Fd] [Fs Ft];
        Psrlw     "psrlw"     "010010 11000 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Psrlh     "psrlh"     "010010 11001 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Psraw     "psraw"     "010010 11010 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Psrah     "psrah"     "010010 11011 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Punpcklwd "punpcklwd" "010010 11100 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Punpckhwd "punpckhwd" "010010 11101 ..... ..... ..... 001011" Media [Fd] [Fs Ft];
        Pasubub   "pasubub"   "010010 11001 ..... ..... ..... 001101" Media [Fd] [Fs Ft];
        Pextrh    "pextrh"    "010010 11010 ..... ..... ..... 001110" Media [Fd] [Fs Ft];
        Pmaddhw   "pmaddhw"   "010010 11011 ..... ..... ..... 001110" Media [Fd] [Fs Ft];
        Biadd     "biadd"     "010010 11100 00000 ..... ..... 001111" Media [Fd] [Fs];
        Pmovmskb  "pmovmskb"  "010010 11101 00000 ..... ..... 001111" Media [Fd] [Fs];

        // Integer operations on a whole floating-point register
        XorCp2    "xor"       "010010 11100 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        NorCp2    "nor"       "010010 11101 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        AndCp2    "and"       "010010 11110 ..... ..... ..... 000010" Media [Fd] [Fs Ft];
        AdduCp2   "addu"      "010010 11000 ..... ..... ..... 001100" Media [Fd] [Fs Ft];
        OrCp2     "or"        "010010 11001 ..... ..... ..... 001100" Media [Fd] [Fs Ft];
        AddCp2    "add"       "010010 11010 ..... ..... ..... 001100" Media [Fd] [Fs Ft];
        DaddCp2   "dadd"      "010010 11011 ..... ..... ..... 001100" Media [Fd] [Fs Ft];
        SequCp2   "sequ"      "010010 11100 ..... ..... 00000 001100" Media [Cc] [Fs Ft];
        SeqCp2    "seq"       "010010 11101 ..... ..... 00000 001100" Media [Cc] [Fs Ft];
        SubuCp2   "subu"      "010010 11000 ..... ..... ..... 001101" Media [Fd] [Fs Ft];
        SubCp2    "sub"       "010010 11010 ..... ..... ..... 001101" Media [Fd] [Fs Ft];
        DsubCp2   "dsub"      "010010 11011 ..... ..... ..... 001101" Media [Fd] [Fs Ft];
        SltuCp2   "sltu"      "010010 11100 ..... ..... 00000 001101" Media [Cc] [Fs Ft];
        SltCp2    "slt"       "010010 11101 ..... ..... 00000 001101" Media [Cc] [Fs Ft];
        SllCp2    "sll"       "010010 11000 ..... ..... ..... 001110" Media [Fd] [Fs Ft];
        DsllCp2   "dsll"      "010010 11001 ..... ..... ..... 001110" Media [Fd] [Fs Ft];
        SleuCp2   "sleu"      "010010 11100 ..... ..... 00000 001110" Media [Cc] [Fs Ft];
        SleCp2    "sle"       "010010 11101 ..... ..... 00000 001110" Media [Cc] [Fs Ft];
        SrlCp2    "srl"       "010010 11000 ..... ..... ..... 001111" Media [Fd] [Fs Ft];
        DsrlCp2   "dsrl"      "010010 11001 ..... ..... ..... 001111" Media [Fd] [Fs Ft];
        SraCp2    "sra"       "010010 11010 ..... ..... ..... 001111" Media [Fd] [Fs Ft];
        DsraCp2   "dsra"      "010010 11011 ..... ..... ..... 001111" Media [Fd] [Fs Ft];
    }}};
}

pub(super) use mmi;
