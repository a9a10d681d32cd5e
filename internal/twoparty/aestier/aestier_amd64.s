//go:build !purego

#include "textflag.h"

#define NEXT_KEY(rcon, round) \
	VAESKEYGENASSIST $rcon, X0, X1 \
	VPSHUFD $0xff, X1, X1          \
	VPSLLDQ $4, X0, X2             \
	VPXOR   X2, X0, X0             \
	VPSLLDQ $8, X0, X2             \
	VPXOR   X2, X0, X0             \
	VPXOR   X1, X0, X0             \
	VMOVDQU X0, (round*32)(DI)

// func expandKey(first, key *[16]byte)
TEXT ·expandKey(SB), NOSPLIT, $0-16
	MOVQ    first+0(FP), DI
	MOVQ    key+8(FP), SI
	VMOVDQU (SI), X0
	VMOVDQU X0, (DI)
	NEXT_KEY(0x01, 1)
	NEXT_KEY(0x02, 2)
	NEXT_KEY(0x04, 3)
	NEXT_KEY(0x08, 4)
	NEXT_KEY(0x10, 5)
	NEXT_KEY(0x20, 6)
	NEXT_KEY(0x40, 7)
	NEXT_KEY(0x80, 8)
	NEXT_KEY(0x1b, 9)
	NEXT_KEY(0x36, 10)
	RET
