//go:build !purego

#include "textflag.h"

// ADD XORs one register's worth of an item into its bucket.
#define ADD(item, bucket, V) \
	VMOVDQU item, V      \
	VPXOR   bucket, V, V \
	VMOVDQU V, bucket

// func scatterAVX2(buckets *byte, stride int, items *byte, size int, selectors []byte)
TEXT ·scatterAVX2(SB), NOSPLIT, $0-56
	MOVQ buckets+0(FP), R8
	MOVQ stride+8(FP), R9
	MOVQ items+16(FP), SI
	MOVQ size+24(FP), R10
	MOVQ selectors_base+32(FP), BX
	MOVQ selectors_len+40(FP), CX
	CMPQ R10, $80
	JEQ  smallest

item:
	MOVBQZX (BX), DI
	IMULQ   R9, DI
	ADDQ    R8, DI
	MOVQ    R10, DX
	SUBQ    $64, DX
	JLT     rest

line:
	ADD(0(SI), 0(DI), Y0)
	ADD(32(SI), 32(DI), Y1)
	ADDQ $64, SI
	ADDQ $64, DI
	SUBQ $64, DX
	JGE  line

rest:
	ADDQ $64, DX
	JZ   next

block:
	ADD(0(SI), 0(DI), X0)
	ADDQ $16, SI
	ADDQ $16, DI
	SUBQ $16, DX
	JNZ  block

next:
	INCQ BX
	DECQ CX
	JNZ  item
	VZEROUPPER
	RET

	// The smallest sealed row is the commonest, and gains most from having no inner loop.
smallest:
	MOVBQZX (BX), DI
	IMULQ   R9, DI
	ADDQ    R8, DI
	ADD(0(SI), 0(DI), Y0)
	ADD(32(SI), 32(DI), Y1)
	ADD(64(SI), 64(DI), X2)
	ADDQ    $80, SI
	INCQ    BX
	DECQ    CX
	JNZ     smallest
	VZEROUPPER
	RET

// TARGET points a register at the bucket of target i, and fills mask with its low bit.
#define TARGET(i, bucket, mask) \
	MOVL         (4*i)(BX), bucket \
	SHRQ         $1, bucket        \
	IMULQ        R9, bucket        \
	ADDQ         R8, bucket        \
	VPBROADCASTD (4*i)(BX), mask   \
	VPSLLD       $31, mask, mask   \
	VPSRAD       $31, mask, mask

// ADD_IF XORs a part of an item into a bucket at offset AX, under a mask.
#define ADD_IF(part, mask, bucket, V) \
	VPAND   part, mask, V        \
	VPXOR   (bucket)(AX*1), V, V \
	VMOVDQU V, (bucket)(AX*1)

// func spreadAVX2(buckets *byte, stride int, items *byte, size int, targets [][choices]target)
TEXT ·spreadAVX2(SB), NOSPLIT, $0-56
	MOVQ buckets+0(FP), R8
	MOVQ stride+8(FP), R9
	MOVQ items+16(FP), SI
	MOVQ size+24(FP), R10
	MOVQ targets_base+32(FP), BX
	MOVQ targets_len+40(FP), CX
	MOVQ R10, DX
	ANDQ $-32, DX                // the bytes that fill whole registers

item:
	TARGET(0, R11, Y4)
	TARGET(1, R12, Y5)
	TARGET(2, R13, Y6)
	XORQ AX, AX
	JMP  more

whole:
	VMOVDQU (SI)(AX*1), Y0
	ADD_IF(Y0, Y4, R11, Y1)
	ADD_IF(Y0, Y5, R12, Y2)
	ADD_IF(Y0, Y6, R13, Y3)
	ADDQ    $32, AX

more:
	CMPQ    AX, DX
	JLT     whole
	CMPQ    AX, R10
	JEQ     next
	VMOVDQU (SI)(AX*1), X0
	ADD_IF(X0, X4, R11, X1)
	ADD_IF(X0, X5, R12, X2)
	ADD_IF(X0, X6, R13, X3)

next:
	ADDQ R10, SI
	ADDQ $12, BX
	DECQ CX
	JNZ  item
	VZEROUPPER
	RET
