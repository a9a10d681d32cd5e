//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// The halves of a Y register start as nodes 0 and 1.
DATA firstNodes<>+0(SB)/4, $0x01010000
GLOBL firstNodes<>(SB), RODATA|NOPTR, $4

// func patchAVX2(nodes []block, keep, x *block, hole uint64)
TEXT ·patchAVX2(SB), NOSPLIT, $0-48
	MOVQ           nodes_base+0(FP), DI
	MOVQ           nodes_len+8(FP), CX
	MOVQ           keep+24(FP), AX
	MOVQ           x+32(FP), BX
	MOVQ           hole+40(FP), DX
	VBROADCASTI128 (AX), Y1
	VBROADCASTI128 (BX), Y2
	VMOVQ          DX, X3
	VPBROADCASTQ   X3, Y3
	VPMOVZXBQ      firstNodes<>(SB), Y4
	MOVQ           $2, DX
	VMOVQ          DX, X5
	VPBROADCASTQ   X5, Y5

pair:
	VPCMPEQQ Y3, Y4, Y6
	VPAND    Y2, Y6, Y6
	VPAND    (DI), Y1, Y0
	VPXOR    Y6, Y0, Y0
	VMOVDQU  Y0, (DI)
	VPADDQ   Y5, Y4, Y4
	ADDQ     $32, DI
	SUBQ     $2, CX
	JG       pair
	VZEROUPPER
	RET

// COLUMN adds the input that bits 4 and up of a word name, and drops 20 bits.
#define COLUMN(word, sum) \
	MOVQ  word, AX             \
	ANDQ  DX, AX               \
	VPXOR (SI)(AX*1), sum, sum \
	SHRQ  $20, word

#define FIVE_COLUMNS(at, sum) \
	MOVQ (at)(BX), R8   \
	MOVQ (at+8)(BX), R9 \
	COLUMN(R8, sum)     \
	COLUMN(R8, sum)     \
	COLUMN(R8, sum)     \
	COLUMN(R9, sum)     \
	COLUMN(R9, sum)

// func encodeAVX(out *[Batch]block, in []block, columns *[2]Longs)
TEXT ·encodeAVX(SB), NOSPLIT, $0-40
	MOVQ out+0(FP), DI
	MOVQ in_base+8(FP), SI
	MOVQ in_len+16(FP), DX
	MOVQ columns+32(FP), BX
	DECQ DX
	SHLQ $4, DX
	LEAQ (const_Batch*16)(DI), CX

row:
	VMOVDQU (DI), X0
	FIVE_COLUMNS(0, X0)
	FIVE_COLUMNS(const_Batch*16, X0)
	VMOVDQU X0, (DI)
	ADDQ    $16, DI
	ADDQ    $16, BX
	CMPQ    DI, CX
	JB      row
	RET
