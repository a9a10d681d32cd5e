package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"math/bits"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

// ErrAltered reports ciphertext that does not open.
var ErrAltered = sqlerr.New(sqlerr.DataCorrupted,
	"Check that the proxy has this deployment's key file. If it has, restore storage from a backup.",
	"stored data does not match the proxy's key: it was altered, or sealed under another key")

// Padded rounds a size up to a power of two, and at least to floor.
func Padded(size, floor int) int { return 1 << bits.Len(uint(max(size, floor)-1)) }

// Rows seals the rows of one run with AES-256-GCM. The key is derived from the
// table and the run's random ID, and the nonce is the row's position, so a row
// opens only under the handle that it was written with. It is not safe for
// concurrent use.
type Rows struct {
	aead  cipher.AEAD
	nonce [12]byte
}

// Rows returns the cipher of one run.
func (k *Keys) Rows(table, run token.ID) *Rows {
	return &Rows{aead: must(cipher.NewGCM(must(aes.NewCipher(k.derive("rows", table[:], run[:])))))}
}

// Seal encrypts a padded row. Each position may be sealed once: GCM gives up both
// secrecy and integrity if a nonce repeats.
func (r *Rows) Seal(position int, row []byte) []byte {
	return r.SealInPlace(position, append(make([]byte, 0, len(row)+RowOverhead), row...))
}

// RowOverhead is how much longer a sealed row is than the padded one.
const RowOverhead = 16

// SealInPlace is Seal into the row's own memory, if it has room for RowOverhead more.
func (r *Rows) SealInPlace(position int, row []byte) []byte {
	binary.BigEndian.PutUint32(r.nonce[8:], uint32(position))
	return r.aead.Seal(row[:0], r.nonce[:], row, nil)
}

// Open decrypts a row in place.
func (r *Rows) Open(position int, sealed []byte) ([]byte, error) {
	binary.BigEndian.PutUint32(r.nonce[8:], uint32(position))
	row, err := r.aead.Open(sealed[:0], r.nonce[:], sealed, nil)
	if err != nil {
		return nil, ErrAltered
	}
	return row, nil
}

// A Record is a kind of sealed metadata.
type Record struct {
	purpose string
	floor   int // the least padded size
}

// The kinds of record.
var (
	RunHeader        = Record{"run-header", 64}
	SegmentHeader    = Record{"segment-header", 64}
	CatalogEntry     = Record{"catalog-entry", 4096}
	IndexHeader      = Record{"index-header", 4096}
	RotationProgress = Record{"rotation-mark", 64}
	SequenceMark     = Record{"sequence-mark", 64}
)

// recordVersion starts every record, in the clear and authenticated.
const recordVersion = 1

func (k *Keys) recordCipher(kind Record, owner token.ID) cipher.AEAD {
	return must(cipher.NewGCMWithRandomNonce(must(aes.NewCipher(k.derive(kind.purpose, owner[:])))))
}

// Seal pads and encrypts a record, under a key for its kind and its owner. The
// plaintext is the message's length in four bytes, the message, and zeros.
func (k *Keys) Seal(kind Record, owner token.ID, m codec.Message) []byte {
	plain := codec.Append(make([]byte, 4), m)
	binary.BigEndian.PutUint32(plain, uint32(len(plain)-4))
	plain = append(plain, make([]byte, Padded(len(plain), kind.floor)-len(plain))...)
	return k.recordCipher(kind, owner).Seal([]byte{recordVersion}, nil, plain, []byte{recordVersion})
}

// Open reverses Seal.
func (k *Keys) Open(kind Record, owner token.ID, sealed []byte, m codec.Message) error {
	if len(sealed) == 0 {
		return ErrAltered
	}
	if sealed[0] != recordVersion {
		return sqlerr.New(sqlerr.DataCorrupted, "Upgrade blindrank. If it is current, restore storage from a backup.",
			"a stored record has format %d, and this release reads format %d", sealed[0], recordVersion)
	}
	plain, err := k.recordCipher(kind, owner).Open(nil, nil, sealed[1:], sealed[:1])
	if err != nil {
		return ErrAltered
	}
	return codec.Decode(plain[4:][:binary.BigEndian.Uint32(plain)], m)
}
