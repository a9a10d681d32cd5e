package keyfile

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"regexp"
	"time"
)

// A certificate comes with its private key.
type certificate struct {
	*x509.Certificate
	signer crypto.Signer
	key    []byte
}

// certify completes a template for a key. With no issuer it signs itself.
//
// No certificate expires (RFC 5280, 4.1.2.5), so neither a date nor a wrong clock
// can stop a deployment. Replacing the authority revokes them all.
func certify(template x509.Certificate, signer crypto.Signer, issuer *certificate) (certificate, error) {
	template.NotBefore = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	template.NotAfter = time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)
	template.BasicConstraintsValid = true
	if issuer == nil {
		issuer = &certificate{Certificate: &template, signer: signer}
	}
	der, err := x509.CreateCertificate(rand.Reader, &template, issuer.Certificate, signer.Public(), issuer.signer)
	if err != nil {
		return certificate{}, err
	}
	parsed, err := x509.ParseCertificate(der)
	if err != nil {
		return certificate{}, err
	}
	key, err := x509.MarshalPKCS8PrivateKey(signer)
	return certificate{Certificate: parsed, signer: signer, key: key}, err
}

func newLinkKey() crypto.Signer {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	return ed25519.NewKeyFromSeed(seed)
}

// uses says which ends of a link each party may take.
var uses = map[Party][]x509.ExtKeyUsage{
	Proxy:   {x509.ExtKeyUsageClientAuth},
	Engine:  {x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	Cryptod: {x509.ExtKeyUsageServerAuth},
}

// certifyLinks gives each party a certificate for its role. The authority's key
// is then forgotten, so no further certificate can be issued.
func certifyLinks(files ...*File) error {
	authority, err := certify(x509.Certificate{
		Subject: pkix.Name{CommonName: "blindrank links"}, IsCA: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}, newLinkKey(), nil)
	if err != nil {
		return err
	}
	for _, f := range files {
		c, err := certify(x509.Certificate{
			Subject: pkix.Name{CommonName: "blindrank " + string(f.Party)}, DNSNames: []string{string(f.Party)},
			KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: uses[f.Party],
		}, newLinkKey(), &authority)
		if err != nil {
			return err
		}
		f.Keys[Authority] = authority.Raw
		f.Keys[LinkCertificate] = c.Raw
		f.Keys[LinkKey] = c.key
	}
	return nil
}

// certifyProxy makes the certificate that clients see. It is on P-256, as libpq
// cannot bind a login to an Ed25519 one. With no hosts it keeps those it had.
func (f *File) certifyProxy(hosts []string) error {
	template := x509.Certificate{
		Subject:  pkix.Name{CommonName: "blindrank proxy"},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	if old, err := x509.ParseCertificate(f.Keys[ClientCertificate]); err == nil && len(hosts) == 0 {
		template.DNSNames, template.IPAddresses = old.DNSNames, old.IPAddresses
	}
	for _, host := range hosts {
		if address := net.ParseIP(host); address != nil {
			template.IPAddresses = append(template.IPAddresses, address)
		} else if hostForm.MatchString(host) {
			template.DNSNames = append(template.DNSNames, host)
		} else {
			return fmt.Errorf("%q is not a host's name or address: give it in ASCII, with no port", host)
		}
	}
	signer, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	c, err := certify(template, signer, nil)
	if err != nil {
		return err
	}
	f.Keys[ClientCertificate] = c.Raw
	f.Keys[ClientKey] = c.key
	return nil
}

var hostForm = regexp.MustCompile(`^(\*\.)?[\w-]+(\.[\w-]+)*$`)
