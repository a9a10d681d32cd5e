//go:build !purego

#include "textflag.h"

// Packing works on each half of a register, and so leaves groups of four in this order.
DATA packedOrder<>+0(SB)/8, $0x0703060205010400
GLOBL packedOrder<>(SB), RODATA|NOPTR, $8

// LOW_BYTES gathers the low bytes of 32 words in a. Y6 masks a word's low byte.
#define LOW_BYTES(at, a) \
	VPAND     (at)(SI), Y6, a     \
	VPAND     (at+32)(SI), Y6, Y2 \
	VPAND     (at+64)(SI), Y6, Y3 \
	VPAND     (at+96)(SI), Y6, Y4 \
	VPACKUSDW Y2, a, a            \
	VPACKUSDW Y4, Y3, Y3          \
	VPACKUSWB Y3, a, a            \
	VPERMD    a, Y7, a

// TOP_BITS stores the top bit of each byte as word j, and moves the next bit up.
#define TOP_BITS(j) \
	VPMOVMSKB Y0, AX          \
	VPMOVMSKB Y1, BX          \
	MOVL      AX, (8*j)(DI)   \
	MOVL      BX, (8*j+4)(DI) \
	VPADDB    Y0, Y0, Y0      \
	VPADDB    Y1, Y1, Y1

// func sliceAVX2(out *Message, in *[64]uint32)
TEXT ·sliceAVX2(SB), NOSPLIT, $0-16
	MOVQ      out+0(FP), DI
	MOVQ      in+8(FP), SI
	VPCMPEQD  Y6, Y6, Y6
	VPSRLD    $24, Y6, Y6
	VPMOVZXBD packedOrder<>(SB), Y7
	LOW_BYTES(0, Y0)
	LOW_BYTES(128, Y1)
	TOP_BITS(7)
	TOP_BITS(6)
	TOP_BITS(5)
	TOP_BITS(4)
	TOP_BITS(3)
	TOP_BITS(2)
	TOP_BITS(1)
	TOP_BITS(0)
	VZEROUPPER
	RET
