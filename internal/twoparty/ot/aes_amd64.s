//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// Each kernel is written once over registers V0 to V15 of WIDTH bytes, and
// assembled twice: on Y registers for VAES and on X registers for AES-NI. Eight
// independent blocks are in flight to hide the latency of a round.

#define KEY 32         // a round key, doubled
#define SCHEDULE 352   // eleven of them
#define TILE (const_kappa*const_tileSize)

// ROUNDS applies rounds 1 to 10 through the macro STEP(instruction, round).
#define ROUNDS(STEP) \
	STEP(VAESENC, 1) \
	STEP(VAESENC, 2) \
	STEP(VAESENC, 3) \
	STEP(VAESENC, 4) \
	STEP(VAESENC, 5) \
	STEP(VAESENC, 6) \
	STEP(VAESENC, 7) \
	STEP(VAESENC, 8) \
	STEP(VAESENC, 9) \
	STEP(VAESENCLAST, 10)

// LEAF_ROUND advances V0 to V7, each under its own schedule from BX on.
#define LEAF_ROUND(OP, round) \
	OP (0*SCHEDULE+round*KEY)(BX), V0, V0 \
	OP (1*SCHEDULE+round*KEY)(BX), V1, V1 \
	OP (2*SCHEDULE+round*KEY)(BX), V2, V2 \
	OP (3*SCHEDULE+round*KEY)(BX), V3, V3 \
	OP (4*SCHEDULE+round*KEY)(BX), V4, V4 \
	OP (5*SCHEDULE+round*KEY)(BX), V5, V5 \
	OP (6*SCHEDULE+round*KEY)(BX), V6, V6 \
	OP (7*SCHEDULE+round*KEY)(BX), V7, V7

// EIGHT_LEAVES encrypts the counters in V15 under eight leaves. It adds leaf x
// to V8, V9 and V10 where bit 0, 1 and 2 of x is set, and leaves the sum of
// all eight in V0.
#define EIGHT_LEAVES \
	VPXOR (0*SCHEDULE)(BX), V15, V0 \
	VPXOR (1*SCHEDULE)(BX), V15, V1 \
	VPXOR (2*SCHEDULE)(BX), V15, V2 \
	VPXOR (3*SCHEDULE)(BX), V15, V3 \
	VPXOR (4*SCHEDULE)(BX), V15, V4 \
	VPXOR (5*SCHEDULE)(BX), V15, V5 \
	VPXOR (6*SCHEDULE)(BX), V15, V6 \
	VPXOR (7*SCHEDULE)(BX), V15, V7 \
	ROUNDS(LEAF_ROUND)              \
	VPXOR V1, V0, V0                \
	VPXOR V3, V2, V2                \
	VPXOR V5, V4, V4                \
	VPXOR V7, V6, V6                \
	VPXOR V3, V1, V1                \
	VPXOR V7, V5, V5                \
	VPXOR V1, V8, V8                \
	VPXOR V5, V8, V8                \
	VPXOR V2, V9, V9                \
	VPXOR V6, V9, V9                \
	VPXOR V2, V0, V0                \
	VPXOR V6, V4, V4                \
	VPXOR V4, V10, V10              \
	VPXOR V4, V0, V0

#define MASKED_MIX(j, into) \
	VPBROADCASTQ (8*j)(R9), into \
	VPAND        V12, into, into

// VOLE_STEP is volePortable for WIDTH bytes, starting at byte `at` of a tile.
#define VOLE_STEP(at) \
	VMOVDQU at(SI)(CX*1), V15                \
	VMOVDQU at(R8)(CX*1), V12                \
	MASKED_MIX(0, V8)                        \
	MASKED_MIX(1, V9)                        \
	MASKED_MIX(2, V10)                       \
	MASKED_MIX(3, V11)                       \
	MOVQ    AX, BX                           \
	EIGHT_LEAVES                             \
	VPXOR   V0, V12, V12                     \
	ADDQ    $(8*SCHEDULE), BX                \
	EIGHT_LEAVES                             \
	VPXOR   V0, V12, V12                     \
	VPXOR   V0, V11, V11                     \
	VMOVDQU V8, (0*const_tileSize+at)(DI)    \
	VMOVDQU V9, (1*const_tileSize+at)(DI)    \
	VMOVDQU V10, (2*const_tileSize+at)(DI)   \
	VMOVDQU V11, (3*const_tileSize+at)(DI)   \
	VMOVDQU V12, at(R10)(CX*1)

// HASH_ROUND advances V0 to V7 under the one schedule at AX.
#define HASH_ROUND(OP, round) \
	VMOVDQU (round*KEY)(AX), V8 \
	OP      V8, V0, V0          \
	OP      V8, V1, V1          \
	OP      V8, V2, V2          \
	OP      V8, V3, V3          \
	OP      V8, V4, V4          \
	OP      V8, V5, V5          \
	OP      V8, V6, V6          \
	OP      V8, V7, V7

// FIRST_WORDS finishes four registers of hashes and gathers, half by half,
// their first words in a. V14 is the offset.
#define FIRST_WORDS(i, a, b, c, d) \
	VPXOR       ((i+0)*WIDTH)(SI), a, a \
	VPXOR       ((i+1)*WIDTH)(SI), b, b \
	VPXOR       ((i+2)*WIDTH)(SI), c, c \
	VPXOR       ((i+3)*WIDTH)(SI), d, d \
	VPUNPCKLDQ  b, a, a                 \
	VPUNPCKLDQ  d, c, c                 \
	VPUNPCKLQDQ c, a, a                 \
	VPXOR       V14, a, a

// PERMUTE encrypts eight registers of blocks into V0 to V7. V15 is the offset
// plus the first round key.
#define PERMUTE \
	VPXOR (0*WIDTH)(SI), V15, V0   \
	VPXOR (1*WIDTH)(SI), V15, V1   \
	VPXOR (2*WIDTH)(SI), V15, V2   \
	VPXOR (3*WIDTH)(SI), V15, V3   \
	VPXOR (4*WIDTH)(SI), V15, V4   \
	VPXOR (5*WIDTH)(SI), V15, V5   \
	VPXOR (6*WIDTH)(SI), V15, V6   \
	VPXOR (7*WIDTH)(SI), V15, V7   \
	ROUNDS(HASH_ROUND)

#define STORE_LONG(i, a) \
	VPXOR   (i*WIDTH)(SI), a, a \
	VPXOR   V14, a, a           \
	VMOVDQU a, (i*WIDTH)(DI)

#define LONG_STEP \
	PERMUTE             \
	STORE_LONG(0, V0)   \
	STORE_LONG(1, V1)   \
	STORE_LONG(2, V2)   \
	STORE_LONG(3, V3)   \
	STORE_LONG(4, V4)   \
	STORE_LONG(5, V5)   \
	STORE_LONG(6, V6)   \
	STORE_LONG(7, V7)   \
	ADDQ $(8*WIDTH), SI \
	ADDQ $(8*WIDTH), DI

// HASH_STEP leaves the first words of eight registers of hashes in V0 and V4.
#define HASH_STEP \
	PERMUTE                        \
	FIRST_WORDS(0, V0, V1, V2, V3) \
	FIRST_WORDS(4, V4, V5, V6, V7)

// SIGMA puts σ of a register of parents, from DI, where their right children
// will be, at SI. V13 selects the high half of each block.
#define SIGMA(i) \
	VPSHUFD $0x4e, (i*WIDTH)(DI), V0 \
	VPAND   (i*WIDTH)(DI), V13, V1   \
	VPXOR   V1, V0, V0               \
	VMOVDQU V0, (i*WIDTH)(SI)

// CHILDREN stores both children, and adds the left to V12.
#define CHILDREN(i, a) \
	VPXOR   (i*WIDTH)(SI), a, a  \
	VPXOR   (i*WIDTH)(DI), a, V9 \
	VPXOR   a, V12, V12          \
	VMOVDQU a, (i*WIDTH)(DI)     \
	VMOVDQU V9, (i*WIDTH)(SI)

#define SPLIT_STEP \
	SIGMA(0)            \
	SIGMA(1)            \
	SIGMA(2)            \
	SIGMA(3)            \
	SIGMA(4)            \
	SIGMA(5)            \
	SIGMA(6)            \
	SIGMA(7)            \
	PERMUTE             \
	CHILDREN(0, V0)     \
	CHILDREN(1, V1)     \
	CHILDREN(2, V2)     \
	CHILDREN(3, V3)     \
	CHILDREN(4, V4)     \
	CHILDREN(5, V5)     \
	CHILDREN(6, V6)     \
	CHILDREN(7, V7)     \
	ADDQ $(8*WIDTH), SI \
	ADDQ $(8*WIDTH), DI

// SPLIT_START takes the number of nodes in CX, and leaves the parents' end there.
#define SPLIT_START \
	LEAQ     (DI)(CX*8), SI \
	MOVQ     SI, CX         \
	VMOVDQU  (AX), V15      \
	VPXOR    V12, V12, V12  \
	VPCMPEQD V13, V13, V13  \
	VPSLLDQ  $8, V13, V13

// The two halves of a Y register hold the even and the odd blocks.
DATA interleave<>+0(SB)/8, $0x0703060205010400
GLOBL interleave<>(SB), RODATA|NOPTR, $8

#define WIDTH 32
#define V0 Y0
#define V1 Y1
#define V2 Y2
#define V3 Y3
#define V4 Y4
#define V5 Y5
#define V6 Y6
#define V7 Y7
#define V8 Y8
#define V9 Y9
#define V10 Y10
#define V11 Y11
#define V12 Y12
#define V13 Y13
#define V14 Y14
#define V15 Y15

// func voleVAES(keys *[leaves]schedule, counters *row, first *[tileSize]byte, mix *row, masks *rowMasks, sum *row)
TEXT ·voleVAES(SB), NOSPLIT, $0-48
	MOVQ keys+0(FP), AX
	MOVQ counters+8(FP), SI
	MOVQ first+16(FP), DI
	MOVQ mix+24(FP), R8
	MOVQ masks+32(FP), R9
	MOVQ sum+40(FP), R10
	XORQ CX, CX

tile:
	VOLE_STEP(0)
	ADDQ $TILE, DI
	ADDQ $const_tileSize, CX
	CMPQ CX, $const_rowSize
	JB   tile
	VZEROUPPER
	RET

// func hashVAES(out *Words, key *schedule, in *[Batch]block, offset *block)
TEXT ·hashVAES(SB), NOSPLIT, $0-32
	MOVQ           out+0(FP), DI
	MOVQ           key+8(FP), AX
	MOVQ           in+16(FP), SI
	MOVQ           offset+24(FP), BX
	VPBROADCASTD   (BX), Y14
	VBROADCASTI128 (BX), Y15
	VPXOR          (AX), Y15, Y15
	VPMOVZXBD      interleave<>(SB), Y13
	MOVQ           $(const_Batch/16), CX

blocks:
	HASH_STEP
	VPERMD  Y0, Y13, Y0
	VPERMD  Y4, Y13, Y4
	VMOVDQU Y0, (DI)
	VMOVDQU Y4, WIDTH(DI)
	ADDQ    $(8*WIDTH), SI
	ADDQ    $(2*WIDTH), DI
	DECQ    CX
	JNZ     blocks
	VZEROUPPER
	RET

// func hashLongVAES(out *Longs, key *schedule, in *[Batch]block, offset *block)
TEXT ·hashLongVAES(SB), NOSPLIT, $0-32
	MOVQ out+0(FP), DI
	MOVQ key+8(FP), AX
	MOVQ in+16(FP), SI
	MOVQ offset+24(FP), BX
	VBROADCASTI128 (BX), V14
	VPXOR (AX), V14, V15
	LEAQ (const_Batch*16)(SI), CX

blocks:
	LONG_STEP
	CMPQ SI, CX
	JB   blocks
	VZEROUPPER
	RET

// func splitVAES(nodes []block, key *schedule, sum *block)
TEXT ·splitVAES(SB), NOSPLIT, $0-40
	MOVQ nodes_base+0(FP), DI
	MOVQ nodes_len+8(FP), CX
	MOVQ key+24(FP), AX
	MOVQ sum+32(FP), BX
	SPLIT_START

parents:
	SPLIT_STEP
	CMPQ DI, CX
	JB   parents
	VEXTRACTI128 $1, Y12, X0
	VPXOR X0, X12, X12
	VMOVDQU X12, (BX)
	VZEROUPPER
	RET

#undef WIDTH
#undef V0
#undef V1
#undef V2
#undef V3
#undef V4
#undef V5
#undef V6
#undef V7
#undef V8
#undef V9
#undef V10
#undef V11
#undef V12
#undef V13
#undef V14
#undef V15

#define WIDTH 16
#define V0 X0
#define V1 X1
#define V2 X2
#define V3 X3
#define V4 X4
#define V5 X5
#define V6 X6
#define V7 X7
#define V8 X8
#define V9 X9
#define V10 X10
#define V11 X11
#define V12 X12
#define V13 X13
#define V14 X14
#define V15 X15

// func voleAESNI(keys *[leaves]schedule, counters *row, first *[tileSize]byte, mix *row, masks *rowMasks, sum *row)
TEXT ·voleAESNI(SB), NOSPLIT, $0-48
	MOVQ keys+0(FP), AX
	MOVQ counters+8(FP), SI
	MOVQ first+16(FP), DI
	MOVQ mix+24(FP), R8
	MOVQ masks+32(FP), R9
	MOVQ sum+40(FP), R10
	XORQ CX, CX

tile:
	VOLE_STEP(0)
	VOLE_STEP(16)
	ADDQ $TILE, DI
	ADDQ $const_tileSize, CX
	CMPQ CX, $const_rowSize
	JB   tile
	RET

// func hashAESNI(out *Words, key *schedule, in *[Batch]block, offset *block)
TEXT ·hashAESNI(SB), NOSPLIT, $0-32
	MOVQ         out+0(FP), DI
	MOVQ         key+8(FP), AX
	MOVQ         in+16(FP), SI
	MOVQ         offset+24(FP), BX
	VPBROADCASTD (BX), X14
	VMOVDQU      (BX), X15
	VPXOR        (AX), X15, X15
	MOVQ         $(const_Batch/8), CX

blocks:
	HASH_STEP
	VMOVDQU X0, (DI)
	VMOVDQU X4, WIDTH(DI)
	ADDQ    $(8*WIDTH), SI
	ADDQ    $(2*WIDTH), DI
	DECQ    CX
	JNZ     blocks
	RET

// func hashLongAESNI(out *Longs, key *schedule, in *[Batch]block, offset *block)
TEXT ·hashLongAESNI(SB), NOSPLIT, $0-32
	MOVQ out+0(FP), DI
	MOVQ key+8(FP), AX
	MOVQ in+16(FP), SI
	MOVQ offset+24(FP), BX
	VMOVDQU (BX), V14
	VPXOR (AX), V14, V15
	LEAQ (const_Batch*16)(SI), CX

blocks:
	LONG_STEP
	CMPQ SI, CX
	JB   blocks
	VZEROUPPER
	RET

// func splitAESNI(nodes []block, key *schedule, sum *block)
TEXT ·splitAESNI(SB), NOSPLIT, $0-40
	MOVQ nodes_base+0(FP), DI
	MOVQ nodes_len+8(FP), CX
	MOVQ key+24(FP), AX
	MOVQ sum+32(FP), BX
	SPLIT_START

parents:
	SPLIT_STEP
	CMPQ DI, CX
	JB   parents
	VMOVDQU X12, (BX)
	RET
