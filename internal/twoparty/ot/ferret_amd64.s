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

// AHEAD is how many rows ahead inputs are prefetched, in bytes of columns. Alone,
// the processor keeps too few of the reads in flight to hide their cache misses.
#define AHEAD (16*16)

// ADD and PREFETCH take the input that bits 4 and up of three bytes name.
#define ADD(at) \
	MOVL  (at)(BX), AX \
	ANDL  DX, AX       \
	VPXOR (SI)(AX*1), X0, X0

#define PREFETCH(at) \
	MOVL       (AHEAD+at)(BX), AX \
	ANDL       DX, AX             \
	PREFETCHT0 (SI)(AX*1)

#define FIVE_COLUMNS(STEP, at) \
	STEP(at)   \
	STEP(at+3) \
	STEP(at+6) \
	STEP(at+9) \
	STEP(at+12)

// func encodeAVX(out *[Batch]block, in []block, columns *[2]Longs)
TEXT ·encodeAVX(SB), NOSPLIT, $0-40
	MOVQ out+0(FP), DI
	MOVQ in_base+8(FP), SI
	MOVQ in_len+16(FP), DX
	MOVQ columns+32(FP), BX
	DECQ DX
	SHLQ $4, DX
	LEAQ (const_Batch*16)(DI), CX
	LEAQ -AHEAD(CX), R8

prefetch:
	FIVE_COLUMNS(PREFETCH, 0)
	FIVE_COLUMNS(PREFETCH, const_Batch*16)

row:
	VMOVDQU (DI), X0
	FIVE_COLUMNS(ADD, 0)
	FIVE_COLUMNS(ADD, const_Batch*16)
	VMOVDQU X0, (DI)
	ADDQ    $16, DI
	ADDQ    $16, BX
	CMPQ    DI, R8
	JB      prefetch
	CMPQ    DI, CX
	JB      row
	RET
