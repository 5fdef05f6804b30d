//! The integer instructions of MIPS64 Release 2 (*MIPS64 Architecture for Programmers*, volume II).

macro_rules! base {
    ($next:ident $($rest:tt)*) => { $next! { $($rest)* Base {
        // Arithmetic and logic
        Add     "add"     "000000 ..... ..... ..... 00000 100000" Alu          [Rd]    [Rs Rt];
        Addu    "addu"    "000000 ..... ..... ..... 00000 100001" Alu          [Rd]    [Rs Rt];
        Sub     "sub"     "000000 ..... ..... ..... 00000 100010" Alu          [Rd]    [Rs Rt];
        Subu    "subu"    "000000 ..... ..... ..... 00000 100011" Alu          [Rd]    [Rs Rt];
        And     "and"     "000000 ..... ..... ..... 00000 100100" Alu          [Rd]    [Rs Rt];
        Or      "or"      "000000 ..... ..... ..... 00000 100101" Alu          [Rd]    [Rs Rt];
        Xor     "xor"     "000000 ..... ..... ..... 00000 100110" Alu          [Rd]    [Rs Rt];
        Nor     "nor"     "000000 ..... ..... ..... 00000 100111" Alu          [Rd]    [Rs Rt];
        Slt     "slt"     "000000 ..... ..... ..... 00000 101010" Alu          [Rd]    [Rs Rt];
        Sltu    "sltu"    "000000 ..... ..... ..... 00000 101011" Alu          [Rd]    [Rs Rt];
        Dadd    "dadd"    "000000 ..... ..... ..... 00000 101100" Alu          [Rd]    [Rs Rt];
        Daddu   "daddu"   "000000 ..... ..... ..... 00000 101101" Alu          [Rd]    [Rs Rt];
        Dsub    "dsub"    "000000 ..... ..... ..... 00000 101110" Alu          [Rd]    [Rs Rt];
        Dsubu   "dsubu"   "000000 ..... ..... ..... 00000 101111" Alu          [Rd]    [Rs Rt];
        Addi    "addi"    "001000 ..... ..... ................"   Alu          [Rt]    [Rs];
        Addiu   "addiu"   "001001 ..... ..... ................"   Alu          [Rt]    [Rs];
        Slti    "slti"    "001010 ..... ..... ................"   Alu          [Rt]    [Rs];
        Sltiu   "sltiu"   "001011 ..... ..... ................"   Alu          [Rt]    [Rs];
        Andi    "andi"    "001100 ..... ..... ................"   Alu          [Rt]    [Rs];
        Ori     "ori"     "001101 ..... ..... ................"   Alu          [Rt]    [Rs];
        Xori    "xori"    "001110 ..... ..... ................"   Alu          [Rt]    [Rs];
        Daddi   "daddi"   "011000 ..... ..... ................"   Alu          [Rt]    [Rs];
        Daddiu  "daddiu"  "011001 ..... ..... ................"   Alu          [Rt]    [Rs];
        Lui     "lui"     "001111 00000 ..... ................"   Alu          [Rt]    [];

        // Shifts and rotations
        Sll     "sll"     "000000 00000 ..... ..... ..... 000000" Alu          [Rd]    [Rt];
        Srl     "srl"     "000000 00000 ..... ..... ..... 000010" Alu          [Rd]    [Rt];
        Rotr    "rotr"    "000000 00001 ..... ..... ..... 000010" Alu          [Rd]    [Rt];
        Sra     "sra"     "000000 00000 ..... ..... ..... 000011" Alu          [Rd]    [Rt];
        Dsll    "dsll"    "000000 00000 ..... ..... ..... 111000" Alu          [Rd]    [Rt];
        Dsrl    "dsrl"    "000000 00000 ..... ..... ..... 111010" Alu          [Rd]    [Rt];
        Drotr   "drotr"   "000000 00001 ..... ..... ..... 111010" Alu          [Rd]    [Rt];
        Dsra    "dsra"    "000000 00000 ..... ..... ..... 111011" Alu          [Rd]    [Rt];
        Dsll32  "dsll32"  "000000 00000 ..... ..... ..... 111100" Alu          [Rd]    [Rt];
        Dsrl32  "dsrl32"  "000000 00000 ..... ..... ..... 111110" Alu          [Rd]    [Rt];
        Drotr32 "drotr32" "000000 00001 ..... ..... ..... 111110" Alu          [Rd]    [Rt];
        Dsra32  "dsra32"  "000000 00000 ..... ..... ..... 111111" Alu          [Rd]    [Rt];
        Sllv    "sllv"    "000000 ..... ..... ..... 00000 000100" Alu          [Rd]    [Rs Rt];
        Srlv    "srlv"    "000000 ..... ..... ..... 00000 000110" Alu          [Rd]    [Rs Rt];
        Rotrv   "rotrv"   "000000 ..... ..... ..... 00001 000110" Alu          [Rd]    [Rs Rt];
        Srav    "srav"    "000000 ..... ..... ..... 00000 000111" Alu          [Rd]    [Rs Rt];
        Dsllv   "dsllv"   "000000 ..... ..... ..... 00000 010100" Alu          [Rd]    [Rs Rt];
        Dsrlv   "dsrlv"   "000000 ..... ..... ..... 00000 010110" Alu          [Rd]    [Rs Rt];
        Drotrv  "drotrv"  "000000 ..... ..... ..... 00001 010110" Alu          [Rd]    [Rs Rt];
        Dsrav   "dsrav"   "000000 ..... ..... ..... 00000 010111" Alu          [Rd]    [Rs Rt];

        // Bits and bytes
        Clz     "clz"     "011100 ..... ..... ..... 00000 100000" Alu          [Rd]    [Rs];
        Clo     "clo"     "011100 ..... ..... ..... 00000 100001" Alu          [Rd]    [Rs];
        Dclz    "dclz"    "011100 ..... ..... ..... 00000 100100" Alu          [Rd]    [Rs];
        Dclo    "dclo"    "011100 ..... ..... ..... 00000 100101" Alu          [Rd]    [Rs];
        Ext     "ext"     "011111 ..... ..... ..... ..... 000000" Alu          [Rt]    [Rs];
        Dextm   "dextm"   "011111 ..... ..... ..... ..... 000001" Alu          [Rt]    [Rs];
        Dextu   "dextu"   "011111 ..... ..... ..... ..... 000010" Alu          [Rt]    [Rs];
        Dext    "dext"    "011111 ..... ..... ..... ..... 000011" Alu          [Rt]    [Rs];
        Ins     "ins"     "011111 ..... ..... ..... ..... 000100" Alu          [Rt]    [Rs Rt];
        Dinsm   "dinsm"   "011111 ..... ..... ..... ..... 000101" Alu          [Rt]    [Rs Rt];
        Dinsu   "dinsu"   "011111 ..... ..... ..... ..... 000110" Alu          [Rt]    [Rs Rt];
        Dins    "dins"    "011111 ..... ..... ..... ..... 000111" Alu          [Rt]    [Rs Rt];
        Wsbh    "wsbh"    "011111 00000 ..... ..... 00010 100000" Alu          [Rd]    [Rt];
        Seb     "seb"     "011111 00000 ..... ..... 10000 100000" Alu          [Rd]    [Rt];
        Seh     "seh"     "011111 00000 ..... ..... 11000 100000" Alu          [Rd]    [Rt];
        Dsbh    "dsbh"    "011111 00000 ..... ..... 00010 100100" Alu          [Rd]    [Rt];
        Dshd    "dshd"    "011111 00000 ..... ..... 00101 100100" Alu          [Rd]    [Rt];

        // Moves
        Movz    "movz"    "000000 ..... ..... ..... 00000 001010" Alu          [Rd]    [Rs Rt Rd];
        Movn    "movn"    "000000 ..... ..... ..... 00000 001011" Alu          [Rd]    [Rs Rt Rd];
        Mfhi    "mfhi"    "000000 00000 00000 ..... 00000 010000" Alu          [Rd]    [Hi];
        Mthi    "mthi"    "000000 ..... 00000 00000 00000 010001" Alu          [Hi]    [Rs];
        Mflo    "mflo"    "000000 00000 00000 ..... 00000 010010" Alu          [Rd]    [Lo];
        Mtlo    "mtlo"    "000000 ..... 00000 00000 00000 010011" Alu          [Lo]    [Rs];
        Rdhwr   "rdhwr"   "011111 00000 ..... ..... 00000 111011" Alu          [Rt]    [];

        // Multiplication and division
        Mul     "mul"     "011100 ..... ..... ..... 00000 000010" Multiply     [Rd]    [Rs Rt];
        Mult    "mult"    "000000 ..... ..... 00000 00000 011000" Multiply     [Hi Lo] [Rs Rt];
        Multu   "multu"   "000000 ..... ..... 00000 00000 011001" Multiply     [Hi Lo] [Rs Rt];
        Dmult   "dmult"   "000000 ..... ..... 00000 00000 011100" Multiply     [Hi Lo] [Rs Rt];
        Dmultu  "dmultu"  "000000 ..... ..... 00000 00000 011101" Multiply     [Hi Lo] [Rs Rt];
        Madd    "madd"    "011100 ..... ..... 00000 00000 000000" Multiply     [Hi Lo] [Rs Rt Hi Lo];
        Maddu   "maddu"   "011100 ..... ..... 00000 00000 000001" Multiply     [Hi Lo] [Rs Rt Hi Lo];
        Msub    "msub"    "011100 ..... ..... 00000 00000 000100" Multiply     [Hi Lo] [Rs Rt Hi Lo];
        Msubu   "msubu"   "011100 ..... ..... 00000 00000 000101" Multiply     [Hi Lo] [Rs Rt Hi Lo];
        Div     "div"     "000000 ..... ..... 00000 00000 011010" Divide       [Hi Lo] [Rs Rt];
        Divu    "divu"    "000000 ..... ..... 00000 00000 011011" Divide       [Hi Lo] [Rs Rt];
        Ddiv    "ddiv"    "000000 ..... ..... 00000 00000 011110" Divide       [Hi Lo] [Rs Rt];
        Ddivu   "ddivu"   "000000 ..... ..... 00000 00000 011111" Divide       [Hi Lo] [Rs Rt];

        // Loads and stores
        Lb      "lb"      "100000 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lbu     "lbu"     "100100 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lh      "lh"      "100001 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lhu     "lhu"     "100101 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lw      "lw"      "100011 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lwu     "lwu"     "100111 ..... ..... ................"   Load         [Rt]    []            Offset;
        Ld      "ld"      "110111 ..... ..... ................"   Load         [Rt]    []            Offset;
        Ll      "ll"      "110000 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lld     "lld"     "110100 ..... ..... ................"   Load         [Rt]    []            Offset;
        Lwl     "lwl"     "100010 ..... ..... ................"   Load         [Rt]    [Rt]          Offset;
        Lwr     "lwr"     "100110 ..... ..... ................"   Load         [Rt]    [Rt]          Offset;
        Ldl     "ldl"     "011010 ..... ..... ................"   Load         [Rt]    [Rt]          Offset;
        Ldr     "ldr"     "011011 ..... ..... ................"   Load         [Rt]    [Rt]          Offset;
        Pref    "pref"    "110011 ..... ..... ................"   Load         []      []            Offset;
        Sb      "sb"      "101000 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sh      "sh"      "101001 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sw      "sw"      "101011 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sd      "sd"      "111111 ..... ..... ................"   Store        []      [Rt]          Offset;
        Swl     "swl"     "101010 ..... ..... ................"   Store        []      [Rt]          Offset;
        Swr     "swr"     "101110 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sdl     "sdl"     "101100 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sdr     "sdr"     "101101 ..... ..... ................"   Store        []      [Rt]          Offset;
        Sc      "sc"      "111000 ..... ..... ................"   Store        [Rt]    [Rt]          Offset;
        Scd     "scd"     "111100 ..... ..... ................"   Store        [Rt]    [Rt]          Offset;

        // Branches and jumps
        Beq     "beq"     "000100 ..... ..... ................"   Branch       []      [Rs Rt];
        Bne     "bne"     "000101 ..... ..... ................"   Branch       []      [Rs Rt];
        Beql    "beql"    "010100 ..... ..... ................"   Branch       []      [Rs Rt];
        Bnel    "bnel"    "010101 ..... ..... ................"   Branch       []      [Rs Rt];
        Blez    "blez"    "000110 ..... 00000 ................"   Branch       []      [Rs];
        Bgtz    "bgtz"    "000111 ..... 00000 ................"   Branch       []      [Rs];
        Blezl   "blezl"   "010110 ..... 00000 ................"   Branch       []      [Rs];
        Bgtzl   "bgtzl"   "010111 ..... 00000 ................"   Branch       []      [Rs];
        Bltz    "bltz"    "000001 ..... 00000 ................"   Branch       []      [Rs];
        Bgez    "bgez"    "000001 ..... 00001 ................"   Branch       []      [Rs];
        Bltzl   "bltzl"   "000001 ..... 00010 ................"   Branch       []      [Rs];
        Bgezl   "bgezl"   "000001 ..... 00011 ................"   Branch       []      [Rs];
        Bltzal  "bltzal"  "000001 ..... 10000 ................"   Branch       [Ra]    [Rs];
        Bgezal  "bgezal"  "000001 ..... 10001 ................"   Branch       [Ra]    [Rs];
        Bltzall "bltzall" "000001 ..... 10010 ................"   Branch       [Ra]    [Rs];
        Bgezall "bgezall" "000001 ..... 10011 ................"   Branch       [Ra]    [Rs];
        J       "j"       "000010 .........................."     Jump         []      [];
        Jal     "jal"     "000011 .........................."     Jump         [Ra]    [];
        Jr      "jr"      "000000 ..... 00000 00000 ..... 001000" JumpRegister []      [Rs];
        Jalr    "jalr"    "000000 ..... 00000 ..... ..... 001001" JumpRegister [Rd]    [Rs];

        // Traps and the system
        Tge     "tge"     "000000 ..... ..... ..... ..... 110000" Alu          []      [Rs Rt];
        Tgeu    "tgeu"    "000000 ..... ..... ..... ..... 110001" Alu          []      [Rs Rt];
        Tlt     "tlt"     "000000 ..... ..... ..... ..... 110010" Alu          []      [Rs Rt];
        Tltu    "tltu"    "000000 ..... ..... ..... ..... 110011" Alu          []      [Rs Rt];
        Teq     "teq"     "000000 ..... ..... ..... ..... 110100" Alu          []      [Rs Rt];
        Tne     "tne"     "000000 ..... ..... ..... ..... 110110" Alu          []      [Rs Rt];
        Tgei    "tgei"    "000001 ..... 01000 ................"   Alu          []      [Rs];
        Tgeiu   "tgeiu"   "000001 ..... 01001 ................"   Alu          []      [Rs];
        Tlti    "tlti"    "000001 ..... 01010 ................"   Alu          []      [Rs];
        Tltiu   "tltiu"   "000001 ..... 01011 ................"   Alu          []      [Rs];
        Teqi    "teqi"    "000001 ..... 01100 ................"   Alu          []      [Rs];
        Tnei    "tnei"    "000001 ..... 01110 ................"   Alu          []      [Rs];
        Syscall "syscall" "000000 ..... ..... ..... ..... 001100" System       []      [];
        Break   "break"   "000000 ..... ..... ..... ..... 001101" System       []      [];
        Sync    "sync"    "000000 00000 00000 00000 ..... 001111" System       []      [];
        Synci   "synci"   "000001 ..... 11111 ................"   System       []      []            Offset;
    }}};
}

pub(super) use base;
