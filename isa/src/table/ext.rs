//! Loongson-3's general-purpose extensions, EXT and EXT2, as GNU binutils encodes and names them.

macro_rules! ext {
    ($next:ident $($rest:tt)*) => { $next! { $($rest)* Ext {
        // Multiplication and division into a general register
        Gsmult   "gsmult"   "011100 ..... ..... ..... 00000 010000"  Multiply [Rd]    [Rs Rt];
        Gsdmult  "gsdmult"  "011100 ..... ..... ..... 00000 010001"  Multiply [Rd]    [Rs Rt];
        Gsmultu  "gsmultu"  "011100 ..... ..... ..... 00000 010010"  Multiply [Rd]    [Rs Rt];
        Gsdmultu "gsdmultu" "011100 ..... ..... ..... 00000 010011"  Multiply [Rd]    [Rs Rt];
        Gsdiv    "gsdiv"    "011100 ..... ..... ..... 00000 010100"  Divide   [Rd]    [Rs Rt];
        Gsddiv   "gsddiv"   "011100 ..... ..... ..... 00000 010101"  Divide   [Rd]    [Rs Rt];
        Gsdivu   "gsdivu"   "011100 ..... ..... ..... 00000 010110"  Divide   [Rd]    [Rs Rt];
        Gsddivu  "gsddivu"  "011100 ..... ..... ..... 00000 010111"  Divide   [Rd]    [Rs Rt];
        Gsmod    "gsmod"    "011100 ..... ..... ..... 00000 011100"  Divide   [Rd]    [Rs Rt];
        Gsdmod   "gsdmod"   "011100 ..... ..... ..... 00000 011101"  Divide   [Rd]    [Rs Rt];
        Gsmodu   "gsmodu"   "011100 ..... ..... ..... 00000 011110"  Divide   [Rd]    [Rs Rt];
        Gsdmodu  "gsdmodu"  "011100 ..... ..... ..... 00000 011111"  Divide   [Rd]    [Rs Rt];

        // Register pairs
        Gslq     "gslq"     "110010 ..... ..... 0 ......... 1 ....." Load     [Rq Rt] []      Quad;
        Gslqc1   "gslqc1"   "110010 ..... ..... 1 ......... 1 ....." Load     [Fq Ft] []      Quad;
        Gssq     "gssq"     "111010 ..... ..... 0 ......... 1 ....." Store    []      [Rq Rt] Quad;
        Gssqc1   "gssqc1"   "111010 ..... ..... 1 ......... 1 ....." Store    []      [Fq Ft] Quad;

        // Unaligned floating-point loads and stores
        Gslwlc1  "gslwlc1"  "110010 ..... ..... 00 ........ 000100"  Load     [Ft]    [Ft]    Short;
        Gslwrc1  "gslwrc1"  "110010 ..... ..... 00 ........ 000101"  Load     [Ft]    [Ft]    Short;
        Gsldlc1  "gsldlc1"  "110010 ..... ..... 00 ........ 000110"  Load     [Ft]    [Ft]    Short;
        Gsldrc1  "gsldrc1"  "110010 ..... ..... 00 ........ 000111"  Load     [Ft]    [Ft]    Short;
        Gsswlc1  "gsswlc1"  "111010 ..... ..... 00 ........ 000100"  Store    []      [Ft]    Short;
        Gsswrc1  "gsswrc1"  "111010 ..... ..... 00 ........ 000101"  Store    []      [Ft]    Short;
        Gssdlc1  "gssdlc1"  "111010 ..... ..... 00 ........ 000110"  Store    []      [Ft]    Short;
        Gssdrc1  "gssdrc1"  "111010 ..... ..... 00 ........ 000111"  Store    []      [Ft]    Short;

        // Indexed loads and stores
        Gslbx    "gslbx"    "110110 ..... ..... ..... ........ 000"  Load     [Rt]    []      ShortIndex;
        Gslhx    "gslhx"    "110110 ..... ..... ..... ........ 001"  Load     [Rt]    []      ShortIndex;
        Gslwx    "gslwx"    "110110 ..... ..... ..... ........ 010"  Load     [Rt]    []      ShortIndex;
        Gsldx    "gsldx"    "110110 ..... ..... ..... ........ 011"  Load     [Rt]    []      ShortIndex;
        Gslwxc1  "gslwxc1"  "110110 ..... ..... ..... ........ 110"  Load     [Ft]    [Ft]    ShortIndex;
        Gsldxc1  "gsldxc1"  "110110 ..... ..... ..... ........ 111"  Load     [Ft]    []      ShortIndex;
        Gssbx    "gssbx"    "111110 ..... ..... ..... ........ 000"  Store    []      [Rt]    ShortIndex;
        Gsshx    "gsshx"    "111110 ..... ..... ..... ........ 001"  Store    []      [Rt]    ShortIndex;
        Gsswx    "gsswx"    "111110 ..... ..... ..... ........ 010"  Store    []      [Rt]    ShortIndex;
        Gssdx    "gssdx"    "111110 ..... ..... ..... ........ 011"  Store    []      [Rt]    ShortIndex;
        Gsswxc1  "gsswxc1"  "111110 ..... ..... ..... ........ 110"  Store    []      [Ft]    ShortIndex;
        Gssdxc1  "gssdxc1"  "111110 ..... ..... ..... ........ 111"  Store    []      [Ft]    ShortIndex;

        // EXT2
        Ctz      "ctz"      "011100 ..... 00000 ..... 00000 100010"  Alu      [Rd]    [Rs];
        Cto      "cto"      "011100 ..... 00000 ..... 00001 100010"  Alu      [Rd]    [Rs];
        Dctz     "dctz"     "011100 ..... 00000 ..... 00010 100010"  Alu      [Rd]    [Rs];
        Dcto     "dcto"     "011100 ..... 00000 ..... 00011 100010"  Alu      [Rd]    [Rs];
    }}};
}

pub(super) use ext;
