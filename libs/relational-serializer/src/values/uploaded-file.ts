/** A file that a multipart parser found. No JSON body can pass for one. */
export class UploadedFile {
  constructor(
    readonly filename: string,
    readonly mimeType: string,
    readonly buffer: Buffer,
  ) {}
}
