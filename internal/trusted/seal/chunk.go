package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"

	"blindrank/internal/protocol/token"
)

// ChunkID is what S1 calls a column's chunks. It cannot be linked to the column's pages.
func (k *Keys) ChunkID(table token.ID, column int) token.ID {
	return token.ID(k.derive("chunk-id", table[:], binary.BigEndian.AppendUint32(nil, uint32(column))))
}

// Chunks returns the cipher of one run's chunks. It seals each as if it were a row, with its
// column's number for a position, so a chunk opens only as that of its table, run and column.
func (k *Keys) Chunks(table, run token.ID) *Rows {
	return &Rows{aead: must(cipher.NewGCM(must(aes.NewCipher(k.derive("chunks", table[:], run[:])))))}
}
