/** On every image that we make: what kind it is, and the hash of all that went into it. */
export const KIND_LABEL = "sandbox.image";
export const HASH_LABEL = "sandbox.hash";
