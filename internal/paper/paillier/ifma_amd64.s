//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// STEP adds the low halves of a·b[i] and m·y to vector k of the accumulator,
// then moves the vector before it down a limb and adds its high halves.
#define STEP(k, before, this) \
	VPMADD52LUQ (64*k)(SI), Z30, this      \
	VPMADD52LUQ (64*k)(DI), Z31, this      \
	VALIGNQ     $1, before, this, before   \
	VPMADD52HUQ (64*k-64)(SI), Z30, before \
	VPMADD52HUQ (64*k-64)(DI), Z31, before \
	CMPQ        CX, $k                     \
	JEQ         next

#define STORE(k, vector) \
	VMOVDQU64 vector, (64*k-64)(DI) \
	CMPQ      CX, $k                \
	JEQ       done

#define CLEAR(a, b, c, d, e) \
	VPXORQ a, a, a \
	VPXORQ b, b, b \
	VPXORQ c, c, c \
	VPXORQ d, d, d \
	VPXORQ e, e, e

// func montgomery(z, a, b, m *uint64, k0 uint64, limbs, vectors int) (carry uint64)
TEXT ·montgomery(SB), NOSPLIT, $0-64
	MOVQ a+8(FP), SI
	MOVQ b+16(FP), BX
	MOVQ m+24(FP), DI
	MOVQ k0+32(FP), R8
	MOVQ limbs+40(FP), R9
	MOVQ vectors+48(FP), CX
	MOVQ $const_limbMask, R10
	XORQ R11, R11
	CLEAR(Z0, Z1, Z2, Z3, Z4)
	CLEAR(Z5, Z6, Z7, Z8, Z9)
	CLEAR(Z10, Z11, Z12, Z13, Z14)
	CLEAR(Z15, Z16, Z17, Z18, Z19)
	CLEAR(Z20, Z21, Z22, Z23, Z24)

limb:
	// y = k0 · the lowest limb, which adding m·y then turns into a carry.
	VPBROADCASTQ (BX), Z30
	VPMADD52LUQ  (SI), Z30, Z0
	VMOVQ        X0, AX
	ADDQ         AX, R11
	MOVQ         R11, AX
	IMULQ        R8, AX
	VPBROADCASTQ AX, Z31
	IMULQ        (DI), AX
	ANDQ         R10, AX
	ADDQ         AX, R11
	SHRQ         $const_limbBits, R11
	VPMADD52LUQ  (DI), Z31, Z0
	STEP(1, Z0, Z1)
	STEP(2, Z1, Z2)
	STEP(3, Z2, Z3)
	STEP(4, Z3, Z4)
	STEP(5, Z4, Z5)
	STEP(6, Z5, Z6)
	STEP(7, Z6, Z7)
	STEP(8, Z7, Z8)
	STEP(9, Z8, Z9)
	STEP(10, Z9, Z10)
	STEP(11, Z10, Z11)
	STEP(12, Z11, Z12)
	STEP(13, Z12, Z13)
	STEP(14, Z13, Z14)
	STEP(15, Z14, Z15)
	STEP(16, Z15, Z16)
	STEP(17, Z16, Z17)
	STEP(18, Z17, Z18)
	STEP(19, Z18, Z19)
	STEP(20, Z19, Z20)
	STEP(21, Z20, Z21)
	STEP(22, Z21, Z22)
	STEP(23, Z22, Z23)
	STEP(24, Z23, Z24)

next:
	ADDQ $8, BX
	DECQ R9
	JNZ  limb

	MOVQ z+0(FP), DI
	STORE(1, Z0)
	STORE(2, Z1)
	STORE(3, Z2)
	STORE(4, Z3)
	STORE(5, Z4)
	STORE(6, Z5)
	STORE(7, Z6)
	STORE(8, Z7)
	STORE(9, Z8)
	STORE(10, Z9)
	STORE(11, Z10)
	STORE(12, Z11)
	STORE(13, Z12)
	STORE(14, Z13)
	STORE(15, Z14)
	STORE(16, Z15)
	STORE(17, Z16)
	STORE(18, Z17)
	STORE(19, Z18)
	STORE(20, Z19)
	STORE(21, Z20)
	STORE(22, Z21)
	STORE(23, Z22)
	STORE(24, Z23)

done:
	MOVQ R11, carry+56(FP)
	VZEROUPPER
	RET

// func pick(z, entries *uint64, index uint64, vectors int)
TEXT ·pick(SB), NOSPLIT, $0-32
	MOVQ         z+0(FP), DI
	MOVQ         entries+8(FP), SI
	MOVQ         index+16(FP), AX
	MOVQ         vectors+24(FP), CX
	VPBROADCASTQ AX, Z0
	MOVQ         $1, AX
	VPBROADCASTQ AX, Z1
	MOVQ         CX, DX
	SHLQ         $6, DX

vector:
	VPXORQ Z2, Z2, Z2 // the entry's number
	VPXORQ Z3, Z3, Z3
	MOVQ   SI, BX
	MOVQ   $const_windowSize, AX

entry:
	// The load has no mask, so it happens whatever the index is.
	VMOVDQU64 (BX), Z4
	VPCMPEQQ  Z0, Z2, K1
	VPORQ     Z4, Z3, K1, Z3
	VPADDQ    Z1, Z2, Z2
	ADDQ      DX, BX
	DECQ      AX
	JNZ       entry

	VMOVDQU64 Z3, (DI)
	ADDQ      $64, DI
	ADDQ      $64, SI
	DECQ      CX
	JNZ       vector
	VZEROUPPER
	RET
