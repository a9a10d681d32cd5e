//go:build !purego

#include "textflag.h"

// Round keys and children lie in pairs, the left and then the right.
#define PAIR 32

// The expansion is written once over registers V0 to V10, and assembled twice. On Y
// registers LOAD puts a parent in both halves, which become its two children. On X
// registers one call makes the children of one side.

// ROUNDS applies the whole cipher through the macro STEP(instruction, round).
#define ROUNDS(STEP) \
	STEP(VPXOR, 0)   \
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

#define ONE_ROUND(OP, round) OP (round*PAIR)(AX), V0, V0

// Eight parents are in flight, to hide the latency of a round.
#define EIGHT_ROUNDS(OP, round) \
	VMOVDQU (round*PAIR)(AX), V8 \
	OP      V8, V0, V0           \
	OP      V8, V1, V1           \
	OP      V8, V2, V2           \
	OP      V8, V3, V3           \
	OP      V8, V4, V4           \
	OP      V8, V5, V5           \
	OP      V8, V6, V6           \
	OP      V8, V7, V7

// FINISH adds parent i, and the correction in V10 if its control bit is set.
#define FINISH(i, a) \
	LOAD    (16*i)(SI), V8 \
	VPXOR   V8, a, a       \
	VPSHUFD $0, V8, V9     \
	VPSLLD  $31, V9, V9    \
	VPSRAD  $31, V9, V9    \
	VPAND   V10, V9, V9    \
	VPXOR   V9, a, a       \
	VMOVDQU a, (PAIR*i)(DI)

// EXPAND takes CX parents at SI, with the schedule at AX and the correction at BX.
#define EXPAND \
	VMOVDQU (BX), V10     \
eight:                    \
	CMPQ CX, $8           \
	JLT  one              \
	LOAD 0(SI), V0        \
	LOAD 16(SI), V1       \
	LOAD 32(SI), V2       \
	LOAD 48(SI), V3       \
	LOAD 64(SI), V4       \
	LOAD 80(SI), V5       \
	LOAD 96(SI), V6       \
	LOAD 112(SI), V7      \
	ROUNDS(EIGHT_ROUNDS)  \
	FINISH(0, V0)         \
	FINISH(1, V1)         \
	FINISH(2, V2)         \
	FINISH(3, V3)         \
	FINISH(4, V4)         \
	FINISH(5, V5)         \
	FINISH(6, V6)         \
	FINISH(7, V7)         \
	ADDQ $128, SI         \
	ADDQ $(8*PAIR), DI    \
	SUBQ $8, CX           \
	JMP  eight            \
one:                      \
	TESTQ CX, CX          \
	JZ    done            \
	LOAD  (SI), V0        \
	ROUNDS(ONE_ROUND)     \
	FINISH(0, V0)         \
	ADDQ  $16, SI         \
	ADDQ  $PAIR, DI       \
	DECQ  CX              \
	JMP   one             \
done:                     \
	VZEROUPPER

#define LOAD VBROADCASTI128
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

// func expandVAES(children *node, parents []node, schedule *[16]byte, correction *node)
TEXT ·expandVAES(SB), NOSPLIT, $0-48
	MOVQ children+0(FP), DI
	MOVQ parents_base+8(FP), SI
	MOVQ parents_len+16(FP), CX
	MOVQ schedule+32(FP), AX
	MOVQ correction+40(FP), BX
	EXPAND
	RET

#undef LOAD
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

#define LOAD VMOVDQU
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

// func expandAESNI(children *node, parents []node, schedule *[16]byte, correction *node)
TEXT ·expandAESNI(SB), NOSPLIT, $0-48
	MOVQ children+0(FP), DI
	MOVQ parents_base+8(FP), SI
	MOVQ parents_len+16(FP), CX
	MOVQ schedule+32(FP), AX
	MOVQ correction+40(FP), BX
	EXPAND
	RET
