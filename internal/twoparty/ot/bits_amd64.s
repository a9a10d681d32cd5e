//go:build !purego

#include "textflag.h"
#include "go_asm.h"

// SWAP exchanges the bits of b that mask selects with those s places higher in a.
#define SWAP(a, b, s, mask) \
	VPSRLQ $s, a, Y8    \
	VPXOR  b, Y8, Y8    \
	VPAND  mask, Y8, Y8 \
	VPXOR  Y8, b, b     \
	VPSLLQ $s, Y8, Y8   \
	VPXOR  Y8, a, a

// ZIP loads four registers, `stride` bytes apart, and interleaves their bytes
// twice into Y0 to Y3. Two passes of it transpose 16×16 bytes in each half.
#define ZIP(base, at, stride) \
	VMOVDQU    (at)(base), Y0              \
	VMOVDQU    (at+stride)(base), Y1       \
	VPUNPCKLBW (at+2*stride)(base), Y0, Y4 \
	VPUNPCKHBW (at+2*stride)(base), Y0, Y5 \
	VPUNPCKLBW (at+3*stride)(base), Y1, Y6 \
	VPUNPCKHBW (at+3*stride)(base), Y1, Y7 \
	VPUNPCKLBW Y6, Y4, Y0                  \
	VPUNPCKHBW Y6, Y4, Y1                  \
	VPUNPCKLBW Y7, Y5, Y2                  \
	VPUNPCKHBW Y7, Y5, Y3

#define FIRST_ZIP(i) \
	ZIP(AX, i*256, 1024)        \
	VMOVDQU Y0, (i*128+0)(R9)   \
	VMOVDQU Y1, (i*128+32)(R9)  \
	VMOVDQU Y2, (i*128+64)(R9)  \
	VMOVDQU Y3, (i*128+96)(R9)

// A register's halves are the blocks of transfers 8b+j and 128+8b+j.
#define STORE_BLOCKS(b, x, y) \
	VMOVDQU      x, ((b)*128)(BX) \
	VEXTRACTI128 $1, y, ((b)*128+2048)(BX)

#define SECOND_ZIP(i) \
	ZIP(R9, i*32, 128)            \
	STORE_BLOCKS(4*i+0, X0, Y0)   \
	STORE_BLOCKS(4*i+1, X1, Y1)   \
	STORE_BLOCKS(4*i+2, X2, Y2)   \
	STORE_BLOCKS(4*i+3, X3, Y3)

#define SPREAD(pattern, x, y) \
	MOVL         $pattern, AX \
	VMOVD        AX, x        \
	VPBROADCASTB x, y

// func transposeAVX2(out *[Batch]block, m *matrix)
TEXT ·transposeAVX2(SB), 0, $4672-16
	MOVQ out+0(FP), DI
	MOVQ m+8(FP), SI
	LEAQ 63(SP), R8
	ANDQ $~63, R8       // a tile of scratch
	LEAQ 4096(R8), R9   // and sixteen registers more
	SPREAD(0x55, X12, Y12)
	SPREAD(0x33, X13, Y13)
	SPREAD(0x0f, X14, Y14)
	MOVQ $(const_rowSize/const_tileSize), DX

tile:
	// Transpose each 8×8 square of bits. Byte b of a group's register j then
	// holds the group's eight rows for transfer 8b+j.
	XORQ CX, CX

group:
	VMOVDQU 0(SI)(CX*1), Y0
	VMOVDQU 32(SI)(CX*1), Y1
	VMOVDQU 64(SI)(CX*1), Y2
	VMOVDQU 96(SI)(CX*1), Y3
	VMOVDQU 128(SI)(CX*1), Y4
	VMOVDQU 160(SI)(CX*1), Y5
	VMOVDQU 192(SI)(CX*1), Y6
	VMOVDQU 224(SI)(CX*1), Y7
	SWAP(Y0, Y1, 1, Y12)
	SWAP(Y2, Y3, 1, Y12)
	SWAP(Y4, Y5, 1, Y12)
	SWAP(Y6, Y7, 1, Y12)
	SWAP(Y0, Y2, 2, Y13)
	SWAP(Y1, Y3, 2, Y13)
	SWAP(Y4, Y6, 2, Y13)
	SWAP(Y5, Y7, 2, Y13)
	SWAP(Y0, Y4, 4, Y14)
	SWAP(Y1, Y5, 4, Y14)
	SWAP(Y2, Y6, 4, Y14)
	SWAP(Y3, Y7, 4, Y14)
	VMOVDQU Y0, 0(R8)(CX*1)
	VMOVDQU Y1, 32(R8)(CX*1)
	VMOVDQU Y2, 64(R8)(CX*1)
	VMOVDQU Y3, 96(R8)(CX*1)
	VMOVDQU Y4, 128(R8)(CX*1)
	VMOVDQU Y5, 160(R8)(CX*1)
	VMOVDQU Y6, 192(R8)(CX*1)
	VMOVDQU Y7, 224(R8)(CX*1)
	ADDQ    $256, CX
	CMPQ    CX, $4096
	JB      group

	// For each j, transpose the bytes of the sixteen groups' registers j.
	MOVQ R8, AX
	MOVQ DI, BX
	MOVQ $8, CX

column:
	FIRST_ZIP(0)
	FIRST_ZIP(1)
	FIRST_ZIP(2)
	FIRST_ZIP(3)
	SECOND_ZIP(0)
	SECOND_ZIP(1)
	SECOND_ZIP(2)
	SECOND_ZIP(3)
	ADDQ $32, AX
	ADDQ $16, BX
	DECQ CX
	JNZ  column

	ADDQ $4096, SI
	ADDQ $4096, DI
	DECQ DX
	JNZ  tile
	VZEROUPPER
	RET

#define LOW_BYTE(i) \
	VMOVDQU   (32*i)(SI), Y0 \
	VPSLLD    $31, Y0, Y0    \
	VMOVMSKPS Y0, AX         \
	MOVB      AX, i(DI)

// func lowBitsAVX2(out *Bits, in *Words)
TEXT ·lowBitsAVX2(SB), NOSPLIT, $0-16
	MOVQ out+0(FP), DI
	MOVQ in+8(FP), SI
	MOVQ $(const_Batch/32), CX

words:
	LOW_BYTE(0)
	LOW_BYTE(1)
	LOW_BYTE(2)
	LOW_BYTE(3)
	ADDQ $128, SI
	ADDQ $4, DI
	DECQ CX
	JNZ  words
	VZEROUPPER
	RET

// Shifting by these moves bit i of a byte to the top of word i.
DATA toTop<>+0(SB)/8, $0x18191a1b1c1d1e1f
GLOBL toTop<>(SB), RODATA|NOPTR, $8

// MASKS takes the next eight bits of a register as words of all zeros or all ones.
#define MASKS(bits, x, y) \
	VMOVD        bits, x   \
	SHRQ         $8, bits  \
	VPBROADCASTD x, y      \
	VPSLLVD      Y15, y, y \
	VPSRAD       $31, y, y

// func offerAVX2(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64)
TEXT ·offerAVX2(SB), NOSPLIT, $0-48
	MOVQ      fs+0(FP), DI
	MOVQ      m0+8(FP), SI
	MOVQ      m1+16(FP), DX
	MOVQ      flips+24(FP), R8
	MOVQ      ones+32(FP), R9
	MOVQ      twos+40(FP), R10
	VPMOVZXBD toTop<>(SB), Y15
	XORQ      CX, CX

eight:
	MASKS(R8, X2, Y2)
	MASKS(R9, X3, Y3)
	MASKS(R10, X4, Y4)
	VMOVDQU (SI)(CX*1), Y0
	VMOVDQU (DX)(CX*1), Y1
	VPXOR   Y0, Y1, Y5
	VPAND   Y2, Y5, Y5
	VPXOR   Y5, Y0, Y0
	VPXOR   Y5, Y1, Y1
	VMOVDQU Y0, (SI)(CX*1)
	VPSUBD  Y1, Y0, Y0
	VPSUBD  Y3, Y0, Y0     // a mask is −1
	VPADDD  Y4, Y0, Y0
	VPADDD  Y4, Y0, Y0
	VMOVDQU Y0, (DI)(CX*1)
	ADDQ    $32, CX
	CMPQ    CX, $const_OfferSize
	JB      eight
	VZEROUPPER
	RET

// func acceptAVX2(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64)
TEXT ·acceptAVX2(SB), NOSPLIT, $0-32
	MOVQ      fs+0(FP), SI
	MOVQ      choices+8(FP), R8
	VPMOVZXBD toTop<>(SB), Y15
	VPXOR     Y1, Y1, Y1
	XORQ      BX, BX
	XORQ      CX, CX

eight:
	MASKS(R8, X2, Y2)
	VMOVDQU   (SI)(CX*1), Y0
	VPAND     Y0, Y2, Y2
	VPADDD    Y2, Y1, Y1
	VPSLLD    $31, Y0, Y0
	VMOVMSKPS Y0, AX
	ORQ       AX, BX
	RORQ      $8, BX
	ADDQ      $32, CX
	CMPQ      CX, $const_OfferSize
	JB        eight

	VEXTRACTI128 $1, Y1, X0
	VPADDD       X0, X1, X1
	VPHADDD      X1, X1, X1
	VPHADDD      X1, X1, X1
	VMOVD        X1, AX
	MOVL         AX, sum+16(FP)
	MOVQ         BX, lowBits+24(FP)
	VZEROUPPER
	RET
