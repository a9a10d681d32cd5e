package chunk

import "encoding/binary"

// A numeric's binary form has a count of base-10000 digits, the first one's weight, a sign
// and a display scale, of two bytes each, and then the digits, with no zero at either end.
const (
	decimalHead    = 8
	negative       = 0x4000
	maxScale       = 16
	maxDecimalSize = decimalHead + 2*5 // 64 bits have at most five digits
)

// fractionDigits is how many base-10000 digits follow the point, at some scale.
func fractionDigits(scale int) int { return (scale + 3) / 4 }

// readDecimal returns a numeric's digits as one integer, through the last base-10000 digit
// that its scale reaches. It returns false unless appendDecimal might give the value back.
func readDecimal(value []byte) (n int64, scale int, ok bool) {
	if len(value) < decimalHead {
		return 0, 0, false
	}
	weight := int(int16(binary.BigEndian.Uint16(value[2:])))
	scale = int(binary.BigEndian.Uint16(value[6:]))
	places := weight + 1 + fractionDigits(scale)
	if scale > maxScale || places > 4 {
		return 0, 0, false
	}
	digits := value[decimalHead:]
	for range places {
		n *= 10000
		if len(digits) >= 2 {
			n += int64(binary.BigEndian.Uint16(digits))
			digits = digits[2:]
		}
	}
	if binary.BigEndian.Uint16(value[4:]) == negative {
		n = -n
	}
	return n, scale, true
}

// appendDecimal reverses readDecimal.
func appendDecimal(dst []byte, n int64, scale int) []byte {
	magnitude, sign := uint64(n), uint16(0)
	if n < 0 {
		magnitude, sign = -magnitude, negative
	}
	var digits [5]uint16 // the last first
	count := 0
	for ; magnitude > 0; magnitude /= 10000 {
		digits[count] = uint16(magnitude % 10000)
		count++
	}
	weight, zeros := 0, 0
	if count > 0 {
		weight = count - 1 - fractionDigits(scale)
	}
	for zeros < count && digits[zeros] == 0 {
		zeros++
	}
	head := uint64(count-zeros)<<48 | uint64(uint16(weight))<<32 | uint64(sign)<<16 | uint64(scale)
	dst = binary.BigEndian.AppendUint64(dst, head)
	for i := count - 1; i >= zeros; i-- {
		dst = binary.BigEndian.AppendUint16(dst, digits[i])
	}
	return dst
}
